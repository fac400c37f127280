import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import mor_core as mor
from mor_core.base.arrays import dense
from mor_core.sampling.checkpoint import Checkpoint
from tests.plugins.formats.models import A, B, C, D, G, W, solved, two_port
from tests.support import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
BINARY = ["m.mat", "m.npz"]
NUMBERS = st.floats(-1e100, 1e100)
SIZES = st.integers(1, 3)
AFFINE = mor.AffineSystem([A, -np.eye(3)], B, C, D, parameters={"p": (0, 2)})


def through(name, system, **options):
    with tempfile.TemporaryDirectory() as folder:
        mor.save(system, Path(folder, name), **options)
        return mor.load(Path(folder, name))


@pytest.mark.parametrize("name", BINARY)
@given(st.data(), st.integers(0, 4), SIZES, SIZES, st.sampled_from([None, 1e-9]), st.booleans())
def test_state_space(name, data, n, p, m, dt, sparse):
    shapes = (n, n), (n, m), (p, n), (p, m), (n, n)
    A, B, C, D, E = (data.draw(arrays(float, shape, elements=NUMBERS)) for shape in shapes)
    system = mor.StateSpace(scipy.sparse.csc_array(A) if sparse else A, B, C, D, E, dt)
    loaded = through(name, system)
    assert (loaded.dt, loaded.shape) == (dt, (p, m))
    for M, stored in zip((A, B, C, D), (loaded.A, loaded.B, loaded.C, loaded.D)):
        assert_array_equal(dense(stored), M)
    assert_array_equal(np.eye(n) if loaded.E is None else dense(loaded.E), E)


@pytest.mark.parametrize("name", [*BINARY, "m.csv", "m.tsv"])
@given(st.data(), SIZES, SIZES, SIZES, st.sampled_from([None, 0.5]))
def test_samples(name, data, count, p, m, dt):
    values = data.draw(arrays(float, (count, p, m, 2), elements=NUMBERS)) @ [1, 1j]
    loaded = through(name, mor.Samples(W[:count], values, dt))
    assert (loaded.dt, loaded.ports) == (dt, None)
    assert_array_equal(loaded.values, values)
    assert_allclose(loaded.frequencies, W[:count], rtol=1e-15)


@pytest.mark.parametrize("name", BINARY)
def test_second_order(name):
    s, loaded = 1j * W, through(name, mor.SecondOrder([[2]], [[1]], [[3]], [[1]], [[4]], [[5]]))
    assert_allclose(loaded.response(W).ravel(), (4 + 5 * s) / (2 * s * s + s + 3))


@pytest.mark.parametrize("name", BINARY)
def test_affine_and_sampled_families(name):
    responses = [mor.Samples(W, solved(A - p * np.eye(3), B, C, D)) for p in (0, 2)]
    for system in AFFINE, mor.ParametricSamples(["p"], [0, 2], responses):
        loaded = through(name, system)
        assert loaded.parameters == {"p": (0, 2)}
        assert_allclose(loaded.at(p=2).response(W), responses[1].values, atol=1e-13)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("channel", [None, (1, 0)])
def test_fitted_families(order, channel):
    model = mor.reduce(AFFINE.select([0, 1], 0), order, verify=False).model
    model = model.select(*channel) if channel else model
    for name in BINARY:
        assert_allclose(
            through(name, model).at(p=0.7).response(W), model.at(p=0.7).response(W), rtol=1e-10
        )


@pytest.mark.parametrize(
    ("settings", "stored"),
    [({"method": "param-qco"}, "frequencies"), ({"dominant": 1}, "dominant")],
)
def test_other_forms_of_a_fitted_family(folder, settings, stored):
    w, dampings = np.geomspace(0.1, 10, 40), np.linspace(0.05, 0.1, 5)
    responses = [mor.Samples(w, (2 + 1j * w - w * w) / (1 + 2j * z * w - w * w)) for z in dampings]
    model = mor.reduce(mor.ParametricSamples(["z"], dampings, responses), 2, **settings).model
    for name in BINARY:
        mor.save(model, name)
        assert_allclose(mor.load(name).at(z=0.07)(1j * w), model.at(z=0.07)(1j * w), rtol=1e-9)
    assert stored in np.load("m.npz")


@pytest.mark.parametrize("name", ["model-1.mat", "model-1.npz", "response-1.csv"])
def test_stored_version_1(name):
    system = mor.load(FIXTURES / name)
    assert (system.ports, system.dt) == (mor.Ports("S", (50, 75)), None)
    assert_allclose(system.response(W), G, atol=1e-13)


@pytest.mark.parametrize("name", ["waves-1.npz", "waves-1.csv"])
def test_stored_wave_definition(name):
    assert mor.load(FIXTURES / name).ports == mor.Ports("S", (40 - 25j,), "pseudo")


@pytest.mark.parametrize("name", ["affine-1.npz", "rational-1.npz"])
def test_stored_parametric_version_1(name):
    """Both hold 1 / (s + 1 + p); the second is a fit."""
    family = mor.load(FIXTURES / name)
    assert family.parameters == {"p": (0, 2)}
    for p in 0, 0.7, 2:
        assert_allclose(family.at(p=p).response(W).ravel(), 1 / (1j * W + 1 + p), atol=1e-12)


@pytest.mark.parametrize("tail", [b"", b"[0.0, 9"], ids=["whole", "cut short"])
def test_stored_checkpoint_version_1(folder, tail):
    stored = (FIXTURES / "checkpoint-1.jsonl").read_bytes()
    (folder / "c").write_bytes(stored + tail)
    with Checkpoint("c", two_port()) as checkpoint:
        assert_allclose([checkpoint.saved[1j * w] for w in W], G, atol=1e-13)
    with pytest.raises(mor.InputError, match="not a checkpoint"), Checkpoint("c", -two_port()):
        pass
    assert (folder / "c").read_bytes() == stored


@pytest.mark.parametrize(
    "name",
    [
        "model-1.mat",
        "model-1.npz",
        "rational-1.npz",
        "response-1.csv",
        "n.s2p",
        "n.ts",
        "z.mat",
        "s.mat",
    ],
)
def test_damaged_files_load_or_raise_the_packages_errors(folder, name):
    if name == "z.mat":
        scipy.io.savemat(name, {"plant": {"A": A, "B": B, "C": C}}, do_compression=True)
    elif name == "s.mat":
        scipy.io.savemat(name, {"plant": {"A": scipy.sparse.csc_array(A), "B": B, "C": C}})
    elif (FIXTURES / name).exists():
        shutil.copy(FIXTURES / name, name)
    else:
        mor.save(two_port(), name, frequencies=W)
    whole, random, refused = (folder / name).read_bytes(), np.random.default_rng(0), 0
    for trial in range(150):
        data, place = bytearray(whole), random.integers(len(whole))
        data[place] = random.integers(256)
        (folder / name).write_bytes(data if trial % 4 else data[:place])
        try:
            assert isinstance(mor.load(name), mor.System)
        except mor.InputError:
            refused += 1
    assert refused
