"""Exported stiffness and mass matrices: public files, other writers' files, and damaged ones."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from pyyeti.nastran import bulk, op4

import mor_core as mor
from mor_core.cli import main
from mor_core.kit import collect_notices, dense
from tests.plugins.structures.models import modal_sum, solved
from tests.support import ROOT, data, peak

PUBLIC = {
    "abaqus/rotorDiscTest{STIF1,MASS1}.mtx": "abaqus/rotorDiscTestSTIF1.mtx",
    "abaqus/beam_b33_{STIF1,MASS1}.mtx": "abaqus/beam_b33_MASS1.mtx",
    "ansys/beam/": "ansys/beam/MMatrix.matrix",
    "ansys/rotor/": "ansys/rotor/rotorAnsysStiffnessMatrixSparse.txt",
    **{f"nastran/{x}": f"nastran/{x}" for x in ("outboard.op4", "inboard_mk.op4")},
    **{f"nastran/{x}": f"nastran/{x}" for x in ("dmig.pch", "swept_plane.pch")},
    "calculix/bracket_clamped.{sti,mas,dof}": "calculix/bracket_clamped.sti",
    "calculix/beam_free.{sti,mas,dof}": "calculix/beam_free.dof",
}
N = 6
LABELS = [(node, direction) for node in (3, 7, 12) for direction in (1, 2)]


def reference(key):
    return json.loads(data("reference.json").read_text())[f"structures/{key}"]


@pytest.mark.parametrize("key", PUBLIC)
def test_public_files_match_their_reference(key):
    expected, path = reference(key), data("structures") / PUBLIC[key]
    facts, port = mor.info(path), expected["port"]
    assert facts["degrees_of_freedom"] == expected["n"]
    assert facts["rigid_modes"] == expected["rigid_body_modes"]
    assert facts["massless_dofs"] == expected["zero_mass_diagonals"]
    hertz = expected["elastic_frequencies_hz"][:12]
    assert_allclose(facts["natural_frequencies_hz"][: len(hertz)], hertz, rtol=1e-7)
    name = f"{port['node']}.{port['dof']}" if "node" in port else str(port["row_1_based"])
    structure = mor.load(path, inputs=name, damping=0, dofs_per_node=3)
    assert structure.B[port["row_1_based"] - 1] == 1
    receptance = expected["undamped_driving_point_receptance"]
    assert_allclose(
        structure.response(2 * np.pi * receptance["hz"]), receptance["value"], rtol=1e-7
    )


@pytest.mark.parametrize(
    "key", [key for key in PUBLIC if "calculix" not in key and "rotor" not in key]
)
@pytest.mark.parametrize("structure", [None, "second-order"])
def test_public_files_reduce_with_a_true_error(key, structure):
    expected = reference(key)
    top = 2 * np.pi * 1.1 * expected["elastic_frequencies_hz"][4]
    source = mor.load(
        data("structures") / PUBLIC[key], inputs=expected["port"]["row_1_based"] - 1, damping=0.02
    )
    result = mor.reduce(source, 6 if "b33" not in key else 4, band=(0, top), structure=structure)
    w = np.geomspace(2 * np.pi * expected["elastic_frequencies_hz"][0] / 2, top, 600)
    error = peak(solved(source, w) - result.model.response(w))
    assert error == pytest.approx(result.error, rel=0.05)


@pytest.mark.parametrize("name", ["STIFF_ANSYS.hb", "STIFF_ANSYS.mmf"])
def test_a_stiffness_without_mass_opens_but_does_not_reduce(name):
    structure = mor.load(data("structures/ansys/cube") / name, inputs="5.UX")
    assert structure.K.trace() == pytest.approx(reference("ansys/cube/")["trace"])
    assert structure.B[3] == 1
    with pytest.raises(mor.InputError, match="no mass"):
        mor.reduce(structure, 4)


def test_the_damping_of_a_file_holds_until_another_is_given():
    path = data("structures/ansys/beam")
    assert mor.load(path).law.beta == pytest.approx(reference("ansys/beam/")["damping"]["beta"])
    assert not mor.load(path, damping=0).D.count_nonzero()
    assert mor.load(path, damping="rayleigh:2,0").law == (2, 0, 0)


def test_the_bracket_from_the_command_line(folder):
    path = str(data("structures/calculix/bracket_clamped.sti"))
    request = [path, "--inputs", "495.3", "--damping", "2%", "--band", "0:8kHz", "--json"]
    more = ["--order", "12", "--structure", "second-order", "-o", "small.mat"]
    result = json.loads(CliRunner().invoke(main, ["reduce", *request, *more]).stdout)
    model, w = mor.load("small.mat"), np.linspace(0, 2 * np.pi * 8e3, 2000)
    exact = modal_sum(mor.load(path, inputs="495.3"), w, ratio=0.02)
    assert peak(exact - solved(model, w)) == pytest.approx(result["error"], rel=0.02)
    assert model.input_names == model.output_names == ("495.3",)
    again = json.loads(CliRunner().invoke(main, ["verify", path, "small.mat", *request[1:]]).stdout)
    assert again["error"] == pytest.approx(result["error"], rel=0.01)


def matrices(seed):
    random = np.random.default_rng(seed)
    F = random.normal(size=(2, N, N)) * (random.random((2, N, N)) < 0.4)
    return (F @ F.mT + np.eye(N)) * 10.0 ** random.integers(-9, 9, (2, 1, 1))


def triangle(X):
    return [(i, j, X[i, j]) for j in range(N) for i in range(j, N) if X[i, j]]


def write_abaqus(K, M):
    for name, X in ("job_STIF1.mtx", K), ("job_MASS1.mtx", M):
        rows = (
            "{},{}, {},{}, {:.16e}\n".format(*LABELS[i], *LABELS[j], x) for i, j, x in triangle(X)
        )
        Path(name).write_text("".join(rows))
    return "job_STIF1.mtx"


def write_calculix(K, M):
    for name, X in ("job.sti", K), ("job.mas", M):
        Path(name).write_text("".join(f"{j + 1} {i + 1} {x:.16e}\n" for i, j, x in triangle(X)))
    Path("job.dof").write_text("".join("{}.{}\n".format(*label) for label in LABELS))
    return "job.sti"


def write_harwell_boeing(K, M):
    for name, X in ("stiff.txt", K), ("mass.txt", M):
        scipy.io.hb_write(name, scipy.sparse.csc_array(X))
    return "stiff.txt"


def write_dmig(K, M, style="small"):
    """In small fields, numbers have no E."""
    cards = []
    for name, X in ("KAAX", K), ("MAAX", M):
        cards.append(["DMIG", name, 0, 6, 2, 0])
        for j in range(N):
            entries = [(*LABELS[i], X[i, j], "") for i in range(j, N) if X[i, j]]
            cards.append(["DMIG", name, *LABELS[j], "", *(x for entry in entries for x in entry)])
    lines = ["$ a comment", "GRID    3"]
    for key, *fields in cards:
        spelled = "{:.16e}" if style == "free" else "{:.2e}"
        words = [
            spelled.format(x).replace("e", "") if isinstance(x, float) else str(x) for x in fields
        ]
        for k in range(0, len(words), 8):
            row = ["+" if k else key, *words[k : k + 8]]
            lines.append(",".join(row) if style == "free" else "".join(f"{x:8}" for x in row))
    Path("job.pch").write_text("\n".join(lines))
    return "job.pch"


def op4_writer(**options):
    def write(K, M):
        op4.write("job.op4", {"KAA": K, "K4AA": np.zeros((1, 1)), "MAA": M}, **options)
        return "job.op4"

    return write


WRITERS = {
    "abaqus": write_abaqus,
    "calculix": write_calculix,
    "harwell-boeing": write_harwell_boeing,
    "dmig": lambda K, M: write_dmig(K, M, "free"),
    **{
        f"op4 {sparse} {endian}": op4_writer(
            sparse=sparse, binary=bool(endian), endian=endian or "="
        )
        for sparse in ("dense", "bigmat", "nonbigmat")
        for endian in ("<", ">", "")
    },
}


@pytest.mark.parametrize("writer", WRITERS)
def test_what_is_written_reads_back(folder, writer):
    for seed in range(5):
        K, M = matrices(seed)
        path = Path(WRITERS[writer](K, M))
        if seed % 2 and b"\0" not in path.read_bytes():
            path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n").replace(b"e+", b"D+"))
        structure = mor.load(path)
        assert_allclose(dense(structure.K), K, rtol=1e-14)
        assert_allclose(dense(structure.M), M, rtol=1e-14)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_damaged_file_gives_a_structure_or_a_clear_error(folder, writer):
    path, random, refused = Path(WRITERS[writer](*matrices(1))), np.random.default_rng(0), 0
    whole = path.read_bytes()
    for _ in range(150):
        k, insert = random.integers(len(whole)), [b"", b"x", b"99999999999", b"\n", b"-", b"\xff"]
        path.write_bytes(
            whole[:k] + insert[random.integers(6)] + whole[k + random.choice([0, 1, 9, 10**6]) :]
        )
        try:
            assert len(mor.load(path).B) < 1000
        except mor.InputError as error:
            refused += 1
            assert "It cannot be read" not in str(error)  # noqa: PT017
    assert refused > 30


def test_small_fields_and_fewer_labels_for_the_mass(folder):
    K, M = np.diag(np.arange(1.0, 7)), np.diag([1.0, 0, 2, 0, 3, 0])
    K[0, 3] = K[3, 0] = -0.25
    structure = mor.load(write_dmig(K, M))
    assert structure.dof_names == ("3.1", "3.2", "7.1", "7.2", "12.1", "12.2")
    assert_array_equal([dense(structure.K), dense(structure.M)], [K, M])


def test_fixed_and_null_rows_are_removed_and_said_to_be(folder):
    K, M = matrices(2)
    K[1, 1] = 1e36
    K[4] = K[:, 4] = M[4] = M[:, 4] = 0
    with collect_notices() as notices:
        structure = mor.load(op4_writer()(K, M), dofs_per_node=2)
    kept = np.ix_([0, 2, 3, 5], [0, 2, 3, 5])
    assert_array_equal(dense(structure.K), K[kept])
    assert structure.dof_names == ("1.1", "2.1", "2.2", "3.2")
    assert [word in " ".join(notices) for word in ("are fixed", "no entries", "undamped")] == [
        True
    ] * 3


@pytest.mark.parametrize("damping", ["C", "D"])
@pytest.mark.parametrize("kind", ["mat", "npz", "mtx"])
def test_three_matrices_without_ports(folder, kind, damping):
    K, M = matrices(3)
    variables = {"M": M, damping: K / 7 + np.eye(N), "K": K}
    scipy.io.savemat("set.mat", variables)
    np.savez("set.npz", **variables)
    for name, X in variables.items():
        scipy.io.mmwrite(f"set_{name}.mtx", scipy.sparse.coo_array(X), precision=17)
    structure = mor.load("set_K.mtx" if kind == "mtx" else f"set.{kind}", inputs=[1], outputs="5")
    expected = np.linalg.inv(K + 2j * variables[damping] - 4 * M)[4, 1]
    assert structure.response(2.0).item() == pytest.approx(expected)


def test_an_output_may_not_overwrite_a_sibling(folder):
    request = [write_calculix(*matrices(0)), "--inputs", "1", "--damping", "1%", "--order", "2"]
    before = Path("job.mas").read_text()
    assert CliRunner().invoke(main, ["reduce", *request, "--report", "job.mas"]).exit_code == 2
    assert Path("job.mas").read_text() == before


@pytest.mark.parametrize("method", ["so-hinf", "craig-bampton"])
def test_pyyeti_reads_the_dmig_that_is_written(folder, method):
    source = mor.load(write_calculix(*matrices(4)), inputs="7.2", outputs="3.1:a,7.2", damping=0.02)
    model = mor.reduce(source, 6, method=method).model
    mor.save(model, "small.pch")
    read = bulk.rddmig("small.pch")
    for name, X in ("kaax", model.K), ("maax", model.M), ("baax", model.D):
        assert_allclose(read[name].to_numpy(), dense(X), rtol=0, atol=1e-9 * abs(X).max())
    assert read["kaax"].index[0] == ((7, 2) if method == "craig-bampton" else (1, 0))
    back, w = mor.load("small.pch"), np.sqrt(model.modes().squares)
    assert back.output_names == ("3.1:acceleration", "7.2")
    assert_allclose(solved(back, w), solved(model, w), rtol=1e-6)


def test_dmig_and_a_basis_are_refused_before_the_work(folder):
    request = ["reduce", "example:chain", "--order", "4"]
    for flags, words in (["-o", "a.pch"], "--structure"), (["--basis", "V.mat"], "no basis"):
        run = CliRunner().invoke(main, request + flags)
        assert (run.exit_code, words in run.stderr) == (2, True)
    assert (
        not CliRunner()
        .invoke(
            main,
            [*request, "--method", "so-modal", "--set", "correction=false", "--basis", "V.mat"],
        )
        .exit_code
    )
    assert scipy.io.loadmat("V.mat")["V"].shape == (50, 2)


@pytest.mark.parametrize("name", ["structure-2.mat", "structure-2.npz", "structure-1.pch"])
def test_stored_structures_still_open(name):
    """Two unit masses, on a spring of 4 to the ground and one of 2 between them."""
    structure = mor.load(ROOT / "tests/fixtures" / name)
    K, s = np.array([[6, -2], [-2, 2]]), 1j
    x = np.linalg.solve(K + s * K / 10 + s * s * np.eye(2), [0, 1])
    assert_allclose(structure(s)[:, 0], [x[1], s * s * x[0]], rtol=1e-9)
    assert structure.dof_names == ("1.1", "2.1")
    assert structure.output_names == ("2.1", "1.1:acceleration")


def test_matrices_that_hold_one_triangle_are_mirrored(folder):
    K, M = matrices(5)
    np.savez("half.npz", K=np.triu(K), M=np.triu(M))
    assert_array_equal(dense(mor.load("half.npz").M), M)


def test_the_default_method_of_an_undamped_structure_gives_its_basis(folder):
    K = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
    mor.save(mor.SecondOrder(np.eye(6), 0 * K, K, np.eye(6)[0], np.eye(6)[0]), "a.npz")
    command = "reduce a.npz --order 4 --structure second-order --basis V.npz"
    assert CliRunner().invoke(main, command.split()).exit_code == 0
    assert np.load("V.npz")["V"].shape == (6, 2)
