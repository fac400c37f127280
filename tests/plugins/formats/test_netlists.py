"""Reading SPICE netlists: against ngspice, vendor files and closed forms."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.cli import main
from mor_core.kit import collect_notices, has_circuit_form, has_scattering_form
from tests.plugins.channels.circuits import line
from tests.plugins.formats.test_spice import needs_ngspice
from tests.support import data, peak


def load(text, **options):
    Path("a.cir").write_text(text)
    return mor.load("a.cir", **options)


def resistance(value, before=""):
    return load(f"{before}\n.subckt r a\nR1 a 0 {value}\n.ends", kind="Z").response(0.0).item()


def simulated(deck, probes, sweep):
    lines = [deck, ".control", "set numdgt=15", f"ac {sweep}", f"wrdata out.txt {' '.join(probes)}"]
    Path("bench.cir").write_text("\n".join([*lines, "quit", ".endc", ".end", ""]))
    Path("out.txt").unlink(missing_ok=True)
    subprocess.run(["ngspice", "-b", "bench.cir"], capture_output=True, timeout=60, check=True)
    table = np.loadtxt("out.txt", ndmin=2)
    return 2 * np.pi * table[:, 0], table[:, 1::3] + 1j * table[:, 2::3]


def scattering(file, name, count, sweep):
    """Of a subcircuit in ngspice, each pin behind 50 ohms."""
    pins, columns = [f"a{k}" for k in range(count)], []
    for driven in pins:
        lines = ["bench", f".include {file}", f"X1 {' '.join(pins)} {name}", "V1 s 0 DC 0 AC 2"]
        lines += [f"R{pin} {'s' if pin == driven else 0} {pin} 50" for pin in pins]
        w, voltages = simulated("\n".join(lines), [f"v({pin})" for pin in pins], sweep)
        columns.append(voltages)
    return w, np.stack(columns, axis=2) - np.eye(count)


def random_body(random, pins, inner):
    """Every kind of element, on nodes that all have a resistor to the ground."""
    nodes = [*pins, "n1", "N2", "n.3"]

    def ends():
        return " ".join(random.choice([*nodes, "0"], 2, replace=False))

    def value(suffix):
        x = f"{random.uniform(1, 9):.3f}"
        return random.choice(
            [f"{x}{suffix}", f"{{w*{x}{suffix}/2}}", f"'{x}{suffix}+0'", f"\n+ {x}{suffix}"]
        )

    lines = [f"Rg{k} {node} 0 {value('k')}" for k, node in enumerate(nodes)]
    lines += [f"r{k} {ends()} {value('e2')} ; a comment" for k in range(3)]
    lines += [f"C{k} {ends()} {value('n')} m={k + 1}" for k in range(3)]
    for k in range(2):
        first, second = ends().split()
        lines += [f"L{k} {first} l{k} {value('u')}", f"RL{k} l{k} {second} 30"]
    lines += [f"K1 l0 L1 {random.uniform(-0.9, 0.9):.3f}", "Vm n1 m 0", "Rm m n2 700"]
    lines += [f"G1 {ends()} {ends()} {value('e-4')}", f"F1 {ends()} vm 0.3"]
    lines += [f"E1 e 0 {ends()} -0.7", "Re e n2 2k", "H1 h 0 Vm 150", "Rh h n.3 1MEG"]
    calls = [f"X{k} {ends()} {inner} w={{w+{k}}}" for k in range(2) if inner]
    return [*random.permutation(lines + calls)]


@needs_ngspice
@pytest.mark.parametrize("seed", range(8))
def test_random_nested_subcircuits_agree_with_ngspice(folder, seed):
    random = np.random.default_rng(seed)
    lines = [
        ".subckt top p q r params: w=1.5",
        *random_body(random, ["p", "q", "r"], "cell"),
        ".ends",
    ]
    lines += [".SUBCKT Cell a b w=7", *random_body(random, ["a", "b"], None), ".ENDS cell"]
    Path("dut.lib").write_text("\n".join([*lines, ""]), newline="\r\n" if seed % 2 else "\n")
    w, S = scattering("dut.lib", "top", 3, "dec 2 1k 1g")
    unit = np.eye(3)
    Z = 50 * np.linalg.solve(unit - S, unit + S)
    for kind, expected in ("S", S), ("Z", Z), ("Y", np.linalg.inv(Z)):
        found = mor.load("dut.lib", kind=kind).refined_response(w).values.high
        assert peak(found - expected) < 1e-8 * peak(expected)


@needs_ngspice
@pytest.mark.parametrize("seed", range(4))
def test_random_flat_decks_agree_with_ngspice(folder, seed):
    body = ["title", ".param w=3", *random_body(np.random.default_rng(seed), ["in", "out"], None)]
    for source, sizes in ("Vin", (1, 0)), ("I2", (0, 1)):
        deck = "\n".join([*body, f"Vin in 0 DC 5 AC {sizes[0]}", f"I2 out n1 AC {sizes[1]}"])
        w, expected = simulated(deck, ["v(out)", "v(n1,n2)", "i(vin)"], "dec 2 1k 1g")
        model = load(deck, inputs=source, outputs="out,v(n1,N2),i(Vin)")
        assert (model.input_names, model.output_names[1]) == ((source,), "v(n1,N2)")
        assert_allclose(
            model.refined_response(w).values.high[:, :, 0], expected, rtol=1e-7, atol=1e-12
        )


@pytest.mark.parametrize("name", ["GRM32_DC0V_25degC.mod", "WE-CPIB_HV.lib", "CONN.LIB"])
def test_vendor_files_match_their_reference_and_show_their_passivity(name):
    expected = json.loads(data("reference.json").read_text())[f"netlists/{name}"]
    path, options = data("netlists") / name, {"subcircuit": expected["subcircuit"]}
    model = mor.load(path, kind="Y", **options)
    assert list(model.input_names) == expected["pins"]
    for row in expected["admittance_siemens"]:
        column = model.solve_at(2j * np.pi * row.pop("hz"))[: len(row), 0]
        assert_allclose(column, [complex(*value) for value in row.values()], rtol=1e-7)
    assert has_circuit_form(model)
    assert has_scattering_form(mor.load(path, **options))


@needs_ngspice
def test_the_reduced_connector_drops_in(folder):
    path = data("netlists/CONN.LIB")
    flags = ["--read", "subcircuit=MPSMT25", "--band", "0:1GHz", "--tol", "1e-3", "--passive"]
    run = CliRunner().invoke(main, ["reduce", str(path), *flags, "-o", "small.sp", "--json"])
    result = json.loads(run.stdout)
    assert result["passive"]
    assert result["order"] <= 1.3 * result["least_order"]
    assert f".SUBCKT MPSMT25 {' '.join(map(str, range(1, 17)))}\n" in Path("small.sp").read_text()
    original, small = (
        scattering(x, "MPSMT25", 16, "lin 41 1meg 1g")[1] for x in (path, "small.sp")
    )
    assert 0.9 * result["error"] < peak(original - small) <= 1e-3


def test_a_vendor_model_with_floating_capacitors_reduces_exactly():
    result = mor.reduce(data("netlists/GRM32_DC0V_25degC.mod"), tol=1e-3, passive=True)
    assert (result.order, result.error_kind) == (result.least_order, "exact")


def test_pins_keep_their_names_and_no_inner_node_takes_one(folder):
    source = load(".subckt 10u_4.7 x1 U1 p2\nR1 x1 u1 5\nC1 u1 p2 1n\nL1 p2 0 1u\n.ends")
    mor.save(source, "kept.mat")
    mor.save(mor.load("kept.mat"), "b.sp")
    assert ".SUBCKT 10u_4.7 x1 U1 p2\n" in Path("b.sp").read_text()
    assert_allclose(mor.load("b.sp").response([1e6, 1e8]), source.response([1e6, 1e8]), atol=1e-8)


@pytest.mark.parametrize("pin", [False, True])
@pytest.mark.parametrize("kind", "SYZ")
def test_verify_reads_a_netlist_as_the_data_is_given(folder, kind, pin):
    samples = line(3e-10, 60)
    samples = mor.Samples(samples.frequencies, samples.values, ports=mor.Ports(kind, (75.0, 40.0)))
    result = mor.reduce(samples, 4, method="vector-fit")
    mor.save(result, "model.sp", reference_pin=pin)
    mor.save(samples, "data.ts")
    checked = json.loads(
        CliRunner().invoke(main, ["verify", "data.ts", "model.sp", "--json"]).stdout
    )
    assert (checked["order"], checked["error"]) == (4, pytest.approx(result.error, rel=1e-6))


@pytest.mark.parametrize(
    ("text", "ohms"),
    [
        *[("5000g", 5e12), ("1MEGohm", 1e6), ("2M", 2e-3), ("1mil", 25.4e-6), ("3µ", 3e-6)],
        *[("1.5e-3k", 1.5), ("{2*(3+4)/7-1}", 1), ("{-2**2+5}", 1), ("{2^-1}", 0.5)],
        *[("{max(1k, sqrt(4meg))}", 2e3), ("{a>2 ? a : 1/0}", 3), ("'b'", 9), ("r={twice(b)}", 18)],
    ],
)
def test_numbers_and_expressions(folder, text, ohms):
    assert resistance(text, ".param b = a * a, a=3\n.func twice(x) {2*x}") == pytest.approx(
        ohms, rel=1e-14
    )


def test_the_nearest_definition_of_a_name_counts(folder):
    text = """.param r=1
    .subckt top a params: r=2
    .subckt part p
    R1 p 0 {r}
    .ends
    X1 a part
    X2 a other m=2
    .ends
    .subckt other a r={4*r}
    .subckt part p r=100
    R1 p 0 {r}
    .ends
    X1 a part r={r}
    .ends"""
    assert load(text, kind="Y").response(0.0).item() == pytest.approx(1 / 2 + 2 / 8)
    assert load(text, kind="Y", parameters="R=4").response(0.0).item() == pytest.approx(
        1 / 4 + 2 / 16
    )


def test_includes_and_library_sections(folder):
    Path("lib").mkdir()
    Path("lib/my values.inc").write_text(".lib corners.lib slow\n")
    Path("lib/corners.lib").write_text(
        ".lib fast\n.param r=1\n.endl\n.lib slow\n.param r=2\n.endl\n"
    )
    assert resistance("{r}", '.include "lib/my values.inc"') == 2
    run = CliRunner().invoke(main, ["reduce", "a.cir", "--order", "0", "-o", "lib/corners.lib"])
    assert run.exit_code == 2


def test_a_first_line_that_looks_like_an_element_is_the_title(folder):
    with collect_notices() as notices:
        model = load("R1 a 0 1\nR2 a 0 4\nI1 0 a 1", outputs="a")
    assert model.response(0.0).item() == pytest.approx(4)
    assert any("is the title" in notice for notice in notices)


def test_shorts_and_a_floating_winding(folder):
    """A shorted turn leaves L (1 - k^2)."""
    model = load(
        ".subckt t a\nR0 a b 0\nL1 b 0 2\nL2 c d 5\nR2 c d 1e-9\nK1 L1 L2 0.5\n.ends", kind="Z"
    )
    assert model.solve_at(1j).item() == pytest.approx(1.5j, rel=1e-6)


BOMB = "".join(f".subckt s{k} a\nX1 a s{k + 1}\nX2 a s{k + 1}\n.ends\n" for k in range(40))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("D1 a 0 1N4148", "Line 3 has D1, a diode"),
        ("M7 a a 0 0 nmos", "Line 3 has M7, a transistor"),
        ("E1 a 0 POLY(1) a 0 0 1 2", "Line 3 has E1, which is not linear"),
        ("G1 a 0 VALUE={v(a)**2}", "Line 3 has G1, which is not linear"),
        ("R2 a 0 {v(a)}", "Line 3 .* depends on a voltage"),
        ("R2 a 0 {__import__('os').getpid()}", "Line 3"),
        ("R2 a 0 4k7", "Line 3 .*'4k7'"),
        ("R2 a 0 {1/0}", "Line 3 .* no value"),
        ("R2 a 0 {9**9**9}", "Line 3 .* two powers"),
        ("R2 a 0 {" + "(" * 99 + "1" + ")" * 99 + "}", "Line 3 .* nested"),
        ("R2 a 0 {x}\n.param x={y} y={x}", "by itself|no known parameter"),
        ("R2 a 0 {f(1)}\n.func f(x) {f(x)+f(x)}", "Line 3 .* too long a chain"),
        ("L1 a 0 1u Rser=1", "Line 3 gives L1 the parameter rser"),
        ("I1 a 0 ac 1 m=2", "Line 3 gives I1 the parameter m"),
        ("I1 a 0 R=2", "Line 3 gives I1 the parameter r"),
        ("V1 a 0 ac 1 portnum 1 z0 50", "Line 3 gives V1 the parameter portnum"),
        ("R2 a 0 1 tc1=0.1\n.temp 100", "Line 3 gives R2 the parameter tc1"),
        ("r1 a 0 2", "Line 3 has a second element named r1"),
        ("K1 L1 L2 0.5", "Line 3 refers to l1"),
        ("X1 a top", "Line 3 puts top inside itself"),
        ("X1 a nothing", "Line 3 .* nothing is not defined"),
        (".include a.cir", "Line 3 includes a.cir, which includes itself"),
        (".include b.cir", "Line 3 .* no such file"),
        (".if (1)", "Line 3 has the card .if"),
        (f"X1 a s0\n{BOMB}.subckt s40 a\nR1 a 0 1\n.ends", "past the limit of 20,000,000"),
        ("V1 a 0 0\nV2 a 0 0", "form a loop"),
    ],
    ids=lambda text: text[:24],
)
def test_what_is_not_read_is_refused_by_name_and_line(folder, body, message):
    with pytest.raises(mor.InputError, match=message):
        load(f".subckt top a\nR1 a 0 1\n{body}\n.ends", subcircuit="top")


def test_a_choice_that_is_open_lists_what_there_is(folder):
    text = ".subckt one a b\nR1 a b 1\n.ends\n.subckt two a\nR1 a 0 1\n.ends"
    with pytest.raises(mor.InputError, match=r"\(one, two\)"):
        load(text)
    with pytest.raises(mor.InputError, match="no path to the ground"):
        load(text, subcircuit="one", kind="Z")


def test_a_damaged_netlist_gives_a_model_or_a_clear_error(folder):
    random, refused = np.random.default_rng(0), 0
    whole = "\n".join([".subckt top p q w=2", *random_body(random, ["p", "q"], None), ".ends"])
    for _ in range(600):
        k, insert = random.integers(len(whole)), random.choice([*"x\n+{}('=*.0 ", "", "1e999"])
        try:
            load(whole[:k] + insert + whole[k + random.choice([0, 1, 7]) :])
        except mor.InputError as error:
            refused += 1
            assert re.search(r"Line \d+|no source|form a loop|no path", str(error))  # noqa: PT017
    assert refused > 150


@pytest.mark.parametrize("sections", [1, 3, 6])
@pytest.mark.parametrize("kind", "YZ")
def test_a_lossless_filter_is_its_own_passive_model(folder, kind, sections):
    lines = [f"C{k} n{k} 0 {2 + k % 3}p" for k in range(sections + 1)]
    lines += [f"L{k} n{k} n{k + 1} {10 + k}n" for k in range(sections)]
    circuit = load("\n".join([f".subckt lc n0 n{sections}", *lines, ".ends"]), kind=kind)
    result, w = mor.reduce(circuit, tol=1e-3, passive=True), [1e8, 3e9, 1e10]
    assert (result.order, result.passive) == (2 * sections + (1 if kind == "Z" else -1), True)
    assert_allclose(result.model.response(w), circuit.response(w), rtol=1e-9)


@pytest.mark.parametrize("value", ["10 $l=1 $w=2", "10 $[m1]", "10 noiseless"])
def test_the_remarks_of_extractors_are_passed_over(folder, value):
    assert resistance(value) == pytest.approx(10)


def test_a_conditional_computes_only_its_branch_and_a_function_needs_no_argument(folder):
    assert resistance("{if(x>0, 1/x, f())}", ".param x=0\n.func f() {7}") == pytest.approx(7)


def test_a_control_block_includes_nothing(folder):
    assert resistance("3", ".control\n.include absent.cir\n.endc") == pytest.approx(3)


def test_a_value_that_a_subcircuit_never_uses_is_noted(folder):
    inner = ".subckt s p r=1\nR1 p 0 {r*k}\n.ends\n"
    with collect_notices() as notices:
        model = load(f"{inner}.subckt top a\nX1 a s rr=5 k=2\n.ends", kind="Z")
    assert model.response(0.0).item() == pytest.approx(2)
    assert notices == ["s has no parameter rr, so that value is not used."]


def test_a_controlled_source_may_name_its_type(folder):
    assert resistance("10\nG1 a 0 VCCS a 0 0.1") == pytest.approx(5)


@pytest.mark.parametrize(("value", "ohms"), [("2x", 2.0), ("5e20a", 500.0)])
def test_a_suffix_that_simulators_read_differently_is_noted(folder, value, ohms):
    with collect_notices() as notices:
        assert resistance(value) == pytest.approx(ohms)
    assert any(f"The suffix {value[-1]} " in notice for notice in notices)


@needs_ngspice
def test_a_gain_is_written_as_a_block_with_input_and_output_pins(folder):
    gain = mor.TransferFunction([[[-10]], [[1, 0]]], [[[1, 1]], [[1, 2]]])
    with pytest.raises(mor.InputError, match="block=true"):
        mor.save(gain, "amp.sp")
    mor.save(gain, "amp.sp", block=True)
    deck = "bench\n.include amp.sp\nX1 a b c amp\nV1 s 0 AC 1\nR1 s a 1k\nR2 b 0 1"
    w, voltages = simulated(deck, ["v(b)", "v(c)"], "dec 3 0.01 10")
    s = 1j * w
    assert_allclose(voltages, np.column_stack([-10 / (s + 1), s / (s + 2)]), rtol=1e-6)


@pytest.mark.slow
def test_a_smooth_mesh_with_many_ports_gets_about_its_least_order(folder):
    from tests.benchmarks.netlists import write_mesh

    write_mesh(folder / "mesh.sp", 10**4)
    result = mor.reduce("mesh.sp", tol=1e-3, passive=True, band="0:20GHz")
    assert result.order <= result.least_order + 2


def test_the_values_at_which_a_subcircuit_is_read_are_named(folder):
    with collect_notices() as notices:
        load(".subckt top a params: r=2\n.param k=3\nR1 a 0 {r*k}\n.ends", parameters="r=5")
    assert "The model is for r=5, and has no parameters" in notices[0]
