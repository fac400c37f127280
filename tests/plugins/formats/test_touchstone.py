import pickle

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

import mor_core as mor
from tests.plugins.formats.models import A, B, C, G, W, load_with_notices, two_port

ROW = "2 1 0 2 0 3 0 4 0\n"
VERSION_2 = "[Version] 2.0\n# Hz {} RI R 10\n[Number of Ports] 2\n{}\n[Network Data]\n"


@pytest.mark.parametrize(
    ("text", "kind", "matrix"),
    [
        ("# Hz S RI R 10\n" + ROW, "S", [[1, 3], [2, 4]]),
        ("# r 10 ri hz\n# GHz\n" + ROW, "S", [[1, 3], [2, 4]]),
        ("# Hz Z RI R 10\n" + ROW, "Z", [[10, 30], [20, 40]]),
        ("# Hz Y RI R 10\n" + ROW, "Y", [[0.1, 0.3], [0.2, 0.4]]),
        ("# Hz H RI R 10\n" + ROW, "H", [[10, 3], [2, 0.4]]),
        ("# Hz G RI R 10\n" + ROW, "G", [[0.1, 3], [2, 40]]),
        ("# Hz S DB R 10\n2 0 90 20 0 -20 180 0 0\n", "S", [[1j, -0.1], [10, 1]]),
        (VERSION_2.format("Z", "[Two-Port Data Order] 12_21") + ROW, "Z", [[1, 2], [3, 4]]),
        (VERSION_2.format("Y", "[Two-Port Data Order] 21_12") + ROW, "Y", [[1, 3], [2, 4]]),
        (
            VERSION_2.format("S", "[Two-Port Data Order] 21_12\n[Matrix Format] Lower") + ROW[:13],
            "S",
            [[1, 2], [2, 3]],
        ),
    ],
)
def test_values_follow_the_specification(folder, text, kind, matrix):
    (folder / "n.s2p").write_text(text)
    samples = mor.load("n.s2p")
    assert_allclose(samples.values, [matrix], atol=1e-14)
    assert_allclose(samples.frequencies, [4 * np.pi])
    assert samples.ports == mor.Ports(kind, (10, 10))


@pytest.mark.parametrize("name", ["n.s2p", "n.ts", "n.csv", "n.mat", "n.npz"])
@pytest.mark.parametrize("reference", [(75, 75), (50, 25)])
@pytest.mark.parametrize("kind", "SYZHG")
def test_type_and_impedances_survive(folder, kind, reference, name):
    mor.save(mor.Samples(W, G, ports=mor.Ports(kind, reference)), name)
    samples = mor.load(name)
    assert samples.ports == mor.Ports(kind, reference)
    assert_allclose(samples.values, G, rtol=1e-14)
    assert_allclose(samples.frequencies, W, rtol=1e-14)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize("kind", "SZ")
def test_scikit_rf_reads_what_is_written(folder, kind, n):
    values = np.random.default_rng(n).normal(size=(3, n, n, 2)) @ [1, 1j]
    mor.save(mor.Samples([1, 2, 3], values), f"n.s{n}p", kind=kind, reference=75)
    network = skrf.Network(f"n.s{n}p")
    assert_allclose(getattr(network, kind.lower()), values, rtol=1e-9)
    assert_allclose(network.z0, 75)


def test_a_fit_is_written_at_the_frequencies_of_its_data(folder):
    w = np.linspace(0.1, 5, 20)
    data = mor.Samples(w, 0.5 / (1j * w + 1), ports=mor.Ports("S", (75,)))
    mor.save(mor.reduce(data, 1, method="vector-fit"), "fit.s1p")
    fit = mor.load("fit.s1p")
    assert fit.ports == data.ports
    assert_allclose(fit.values, data.values, rtol=1e-8)


@pytest.mark.parametrize("first", [1, 2], ids=["below", "at the last frequency"])
def test_noise_data_is_set_aside(folder, first):
    (folder / "n.s2p").write_text(f"# Hz S RI R 50\n{ROW}{first} .7 .64 69 .38\n3 .8 .4 9 .4\n")
    samples, notices = load_with_notices("n.s2p")
    assert (len(samples.values), "noise" in notices) == (1, True)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("n.s2p", ROW, "no option line"),
        ("n.s2p", "# Hz S RI R 50\n", "no data rows"),
        ("n.s2p", "# Hz Q\n" + ROW, "holds 'q'"),
        ("n.s2p", "# Hz\n3" + ROW + ROW, "Sort the rows"),
        ("n.s2p", "# Hz\n" + ROW + "3 1 0 2", "cut short"),
        ("n.s2p", "# Hz\n2 1 0\n3 1 0\n4 1 0\n", "ports"),
        ("n.s1p", "# Hz H\n2 1 0\n", "two ports"),
        ("n.s99999p", "# Hz\n" + ROW, "99999 ports"),
        ("n.ts", VERSION_2.format("S", "[Number of Frequencies] 2") + ROW, "Line 4 declares 2"),
        ("n.s2p", "# Hz\n1 .5 .1\n", "Line 2 starts only 3"),
        ("n.s1p", "# Hz\n" + ROW, "Line 2 holds 9"),
        ("n.s1p", "# Hz\n1 0,5 0\n", "Line 2 holds '0,5'.*decimal points"),
        ("n.s1p", "# Hz R 50 75\n1 0 0\n", "Line 1 does not give"),
        ("n.s1p", "# Hz MHz\n1 0 0\n", "Line 1 holds 'mhz'"),
        ("n.s1p", "# Hz Z\n[Reference] 75\n1 0 0\n", r"Line 2 .*\[Version\]"),
        ("n.s1p", "# Hz\n1 0 0\n! Port Impedance 30 0\n2 0 0\n", "Line 3 gives port imp"),
        ("n.s1p", "# Hz\n" + "1 0 0\n! Port Impedance 30 nan\n" * 2, "Line 3 gives port imp"),
        ("n.ts", "# Hz\n" + ROW, "number of ports"),
        ("n.ts", "[Version] 3.0\n# Hz\n[Number of Ports] 2\n" + ROW, "Line 1 gives '3.0'"),
        ("n.ts", VERSION_2.format("S", "[Reference] 50") + ROW, "Line 4 does not give"),
        ("n.ts", VERSION_2.format("S", "[Two-Port Data Order] 12") + ROW, "Line 4 gives '12'"),
        ("n.ts", VERSION_2.format("S", "[Begin Information]") + ROW, "never ends"),
        ("n.ts", VERSION_2.format("S", "[Sparse]") + ROW, "unknown keyword"),
        ("n.ts", VERSION_2.format("S", "") + ROW + "[End]\n" + ROW, "Line 8 stands after"),
        ("n.ts", VERSION_2.format("S", "[Mixed-Mode Order] D1,2 S1") + ROW, "each of the 2"),
        ("n.ts", VERSION_2.format("H", "[Mixed-Mode Order] D1,2 C1,2") + ROW, "cannot have"),
    ],
)
def test_refusals(folder, name, text, cause):
    (folder / name).write_text(text)
    with pytest.raises(mor.InputError, match=cause):
        mor.load(name)


def test_a_pickled_network_is_not_opened(folder):
    (folder / "n.s2p").write_bytes(pickle.dumps(skrf.Network(f=[1], s=G[:1], f_unit="Hz")))
    with pytest.raises(mor.InputError):
        mor.load("n.s2p")


@pytest.mark.parametrize(
    ("model", "name", "options", "cause"),
    [
        (two_port(), "n.s3p", {}, r"Name the file \.s2p"),
        (two_port(), "n.s2p", {"kind": "Z"}, "do not convert"),
        (two_port(reference=(50 + 1j, 50)), "n.s2p", {}, "complex"),
        (mor.StateSpace(A, B, C), "n.sp", {}, "what the ports mean"),
        (mor.StateSpace(A, B, C), "n.sp", {"kind": "S", "reference": "1,2,3"}, "does not fit"),
        (mor.StateSpace(A, B, C, dt=1), "n.sp", {}, "continuous-time"),
        (two_port(), "n.mtx", {}, "only read"),
        (two_port(), "n.xyz", {}, "does not tell the format"),
        (two_port(), "missing/n.mat", {}, "folder is missing"),
        (mor.FunctionSystem(lambda s: 1 / (s + 1)), "n.mat", {}, "code, not data"),
    ],
)
def test_what_cannot_be_written_leaves_no_file(folder, model, name, options, cause):
    with pytest.raises(mor.InputError, match=cause):
        mor.save(model, name, **options)
    assert not list(folder.iterdir())


@pytest.mark.parametrize("kind", "SYZ")
@pytest.mark.parametrize("pair", ["1,3", "3,1"])
def test_mixed_modes_become_single_ended(folder, kind, pair):
    """The modes of a network with known port voltages and currents, by their definitions."""
    Z = np.array([[60.0, 7, 20], [3, 40, 5], [11, 2, 90]])
    V, I = Z, np.eye(3)
    i, j = (int(k) - 1 for k in pair.split(","))
    Vm = np.array([V[1], (V[i] + V[j]) / 2, V[i] - V[j]])
    Im = np.array([I[1], I[i] + I[j], (I[i] - I[j]) / 2])

    def parameters(V, I, R):
        a, b = (V + R * I) / np.sqrt(R), (V - R * I) / np.sqrt(R)
        outputs, inputs = {"S": (b, a), "Y": (I, V), "Z": (V, I)}[kind]
        return outputs @ np.linalg.inv(inputs)

    numbers = " 0 ".join(map(str, parameters(Vm, Im, np.array([[75], [25], [100]])).ravel()))
    header = f"[Version] 2.0\n# Hz {kind} RI\n[Number of Ports] 3\n[Reference] 50 75 50\n"
    order = f"[Mixed-Mode Order] S2\nC{pair} D{pair}\n"
    (folder / "n.ts").write_text(f"{header}{order}[Network Data]\n1 {numbers} 0\n[End]")
    samples, notices = load_with_notices("n.ts")
    assert_allclose(samples.values[0], parameters(V, I, np.array([[50], [75], [50]])))
    assert (samples.ports.reference, "mixed-mode" in notices) == ((50, 75, 50), True)


@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
@pytest.mark.parametrize("growth", [0, 3 + 2j], ids=["constant", "varying"])
def test_a_field_solvers_impedances_keep_the_network(folder, waves, growth):
    z0 = np.array([40 - 25j, 70 + 5j]) + growth * np.arange(4)[:, None]
    network = skrf.Network(f=[1, 2, 3, 4], f_unit="GHz", s=G / 9, z0=z0, s_def=waves)
    network.write_touchstone("n.s2p", write_z0=True)
    for source in "n.s2p", network:
        for name in "n.mat", "n.npz", "n.csv":
            mor.save(source, name)
            assert_allclose(mor.to_skrf(mor.load(name)).z, network.z, rtol=1e-9)


def test_port_impedance_comments_do_not_rescale_impedances(folder):
    (folder / "n.s1p").write_text("# Hz Z RI R 50\n1 2 0\n! Port Impedance30 0\n")
    assert mor.load("n.s1p").values.item() == pytest.approx(100)


def test_a_missing_data_order_gets_a_notice(folder):
    (folder / "n.ts").write_text(VERSION_2.format("S", "") + ROW)
    samples, notices = load_with_notices("n.ts")
    assert (samples.values[0, 1, 0], "21_12" in notices) == (2, True)


def test_a_zero_in_decibels(folder):
    (folder / "n.s1p").write_text("# Hz DB\n1 -inf 0\n")
    assert mor.load("n.s1p").values.item() == 0


@pytest.mark.parametrize(
    "form", ["48 0", ": 48 0", " ! 48 0", "\n! 48 0", " 48\n! 0", " 48 0 ! ohm"]
)
def test_spellings_of_a_port_impedance(folder, form):
    (folder / "n.s1p").write_text(
        "# Hz\n" + "".join(f"{f} 0 0\n! Port Impedance{form}\n" for f in "12")
    )
    assert mor.load("n.s1p").ports.reference == (48,)


def test_rows_may_be_wrapped_anywhere(folder):
    (folder / "n.s2p").write_text("# Hz RI\n2 1 0 2 0 3\n0 4 0\n")
    assert mor.load("n.s2p").values.tolist() == [[[1, 3], [2, 4]]]
