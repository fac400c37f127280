import re
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_core as mor
from tests.plugins.formats.models import A, B, C, D, solved, two_port

REFERENCE = np.array([50.0, 75.0])
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def simulate(folder, driven, source, analysis):
    """Both port voltages, with each port behind its reference resistance."""
    lines = ["bench", ".include dut.sp", "X1 a0 a1 dut"]
    for k, R in enumerate(REFERENCE):
        lines += [f"V{k} s{k} 0 DC 0 {source if k == driven else ''}", f"R{k} s{k} a{k} {R}"]
    lines += [".control", "set numdgt=15", analysis, "wrdata out.txt v(a0) v(a1)", "quit", ".endc"]
    (folder / "bench.cir").write_text("\n".join([*lines, ".end", ""]))
    run = subprocess.run(["ngspice", "-b", "bench.cir"], capture_output=True, text=True, timeout=60)
    assert not re.search("error|singular|warning", run.stdout + run.stderr, re.I), run
    return np.loadtxt(folder / "out.txt")


def simulated(folder, kind, analysis):
    runs = [simulate(folder, k, "AC 1", analysis) for k in range(2)]
    V = np.stack([run[:, [1, 4]] + 1j * run[:, [2, 5]] for run in runs], axis=2)
    R = REFERENCE[:, None]
    I = (np.eye(2) - V) / R
    outputs, inputs = {
        "S": ((V - R * I) / np.sqrt(R), (V + R * I) / np.sqrt(R)),
        "Y": (I, V),
        "Z": (V, I),
        "H": (np.stack([V[:, 0], I[:, 1]], 1), np.stack([I[:, 0], V[:, 1]], 1)),
        "G": (np.stack([I[:, 0], V[:, 1]], 1), np.stack([V[:, 0], I[:, 1]], 1)),
    }[kind]
    return 2 * np.pi * runs[0][:, 0], outputs @ np.linalg.inv(inputs)


@needs_ngspice
@pytest.mark.parametrize("speed", [1.0, 1e11])
@pytest.mark.parametrize("kind", "SYZHG")
def test_ac_analysis_matches_the_model(folder, kind, speed):
    mor.save(two_port(kind, REFERENCE).replace(A=speed * A, B=speed * B), "dut.sp")
    w, values = simulated(folder, kind, f"ac dec 5 {speed / 100} {speed * 100}")
    assert_allclose(values, solved(A, B, C, D, w=w / speed), rtol=1e-6)


@needs_ngspice
@pytest.mark.parametrize(
    ("kind", "num", "den"),
    [("Z", [2, 3, 4], [1, 1]), ("Y", [1, 2], [1, 0]), ("Z", [3], [1]), ("Y", [1, 2, 3], [1])],
    ids=["inductive", "integrator", "no states", "polynomial"],
)
def test_ac_analysis_of_special_parts(folder, kind, num, den):
    model = mor.TransferFunction([[num, [0]], [[0], [1]]], [[den, [1]], [[1], [1]]])
    mor.save(model, "dut.sp", kind=kind)
    w, values = simulated(folder, kind, "ac dec 3 0.01 10")
    assert_allclose(values[:, 0, 0], np.polyval(num, 1j * w) / np.polyval(den, 1j * w), rtol=1e-6)


@needs_ngspice
def test_a_step_into_a_passive_model_stays_bounded_and_settles(folder):
    line = mor.load("example:ladder", sections=6)
    mor.save(line, "dut.sp")
    voltages = simulate(folder, 0, "PULSE(0 1 0 0.1n 0.1n 1 2)", "tran 20p 40n")[:, [1, 3]]
    Z = solved(line.A, line.B, line.C, line.D, line.E, w=[0])[0].real
    assert np.abs(voltages).max() < 1
    assert_allclose(voltages[-1], (Z @ np.linalg.inv(Z + np.diag(REFERENCE)))[:, 0], rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "options"), [("1 a;$(b).sp", {}), ("a.sp", {"subcircuit": "x\n.control\necho"})]
)
def test_a_netlist_has_only_plain_names_and_linear_elements(folder, name, options):
    mor.save(two_port(), name, **options)
    first, *body, last = (x for x in (folder / name).read_text().splitlines() if x[0] != "*")
    assert re.fullmatch(r"\.SUBCKT [A-Za-z]\w* p1 p2", first)
    assert re.fullmatch(r"\.ENDS \w+", last)
    assert all(re.fullmatch(r"[RCG]\w+( \w+)+ [-+.e\d]+", line) for line in body)


@pytest.mark.parametrize("kind", "SYZHG")
def test_every_node_has_a_resistor_to_ground(folder, kind):
    """Also those of an integrator, an unstable pole, an undamped pair and a derivative."""
    den = np.polymul([1, -2, 0], [1, 0, 9])
    model = mor.TransferFunction([[[1], [0]], [[0], [1, 0]]], [[den, [1]], [[1], [1]]])
    mor.save(model, "dut.sp", kind=kind, reference=50)
    rows = [x.split() for x in (folder / "dut.sp").read_text().splitlines() if x[0] in "RCG"]
    grounded = {row[1] for row in rows if row[0][0] == "R" and row[2] == "0" and float(row[3]) > 0}
    assert {node for row in rows for node in row[1:-1]} == grounded | {"0"}


@needs_ngspice
@pytest.mark.parametrize("name", ["gnd", "GND", "params", "temper", "0", "pi"])
def test_a_reserved_name_still_gives_a_subcircuit(folder, name):
    """Z = 5 + 100 / (s + 2) is 55 ohms at DC."""
    mor.save(mor.StateSpace(-2, 10, 10, 5), f"{name}.sp", kind="Z")
    subcircuit = re.search(r"\.SUBCKT (\S+)", (folder / f"{name}.sp").read_text())[1]
    deck = f"op\n.include {name}.sp\nI1 0 a 1\nX1 a {subcircuit}\n.op\n.print op v(a)\n.end\n"
    run = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True, timeout=60)
    assert "5.500000e+01" in run.stdout, run


def test_the_size_is_linear_in_the_order(folder):
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(60, 60)) - 10 * np.eye(60), rng.normal(size=(60, 2))
    mor.save(mor.StateSpace(A, B, B.T, ports=mor.Ports("S", (50.0, 50.0))), "dut.sp")
    assert len(re.findall("^[RCG]", (folder / "dut.sp").read_text(), re.M)) <= 8 * 60 + 20


@needs_ngspice
@pytest.mark.parametrize("kind", "SYZ")
def test_a_subcircuit_floats_on_its_reference_pin_and_makes_no_noise(folder, kind):
    mor.save(two_port(kind, REFERENCE), "fixed.sp")
    mor.save(two_port(kind, REFERENCE), "dut.sp", reference_pin=True)
    circuit = """bench
.include fixed.sp
.include dut.sp
V1 s 0 DC 0 AC 1
R1 s a 50 noisy=0
R2 b 0 50 noisy=0
X1 a b fixed
V2 low 0 DC 0 AC 7
V3 t low DC 0 AC 1
R3 t c 50
R4 d low 50
X2 c d low dut
.control
set numdgt=15
ac dec 2 0.01 10
wrdata out.txt v(b) v(d)-v(low)
noise v(b) V1 dec 2 0.01 10
setplot noise1
wrdata noise.txt onoise_spectrum
quit
.endc
.end
"""
    (folder / "bench.cir").write_text(circuit)
    subprocess.run(["ngspice", "-b", "bench.cir"], capture_output=True, timeout=60, check=True)
    out = np.loadtxt("out.txt")
    assert_allclose(out[:, 4:], out[:, 1:3], atol=1e-8)
    of_one_ohm = 1.3e-10
    assert np.loadtxt("noise.txt")[:, 1].max() < 0.01 * of_one_ohm
