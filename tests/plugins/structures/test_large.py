"""Large structures on their slow end, against dense modal sums and true solves."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.kit import dense, gains
from mor_core.verification import structure as gauges
from mor_solvers.sparse import ordering
from mor_solvers.sparse.direct import Direct
from tests.plugins.structures.models import cantilever, modal_sum
from tests.support import peak

TOP = 2 * np.pi * 12e3
W = np.linspace(TOP / 200, TOP, 1200)
LAWS = {"2%": {"ratio": 0.02}, "rayleigh:50,2e-7": {"alpha": 50, "beta": 2e-7}}


@pytest.fixture(autouse=True)
def _even_a_small_solid_is_solid(monkeypatch):
    monkeypatch.setattr(gauges, "SOLID_SIZE", 0)
    monkeypatch.setattr(gauges, "SOLID_FILL", 0)


def solid(**options):
    """900 degrees of freedom, or 975 if it is free."""
    return mor.load("example:solid", cells=4, **options)


def test_the_example_is_a_steel_block():
    block = solid(clamped=False)
    along = np.tile([1.0, 0, 0], len(block.B) // 3)
    assert along @ block.M @ along == pytest.approx(7850 * 0.3 * 0.12 * 0.08)
    stretch = along * np.repeat(np.linspace(0, 0.3, 13), 75)
    confined = 210e9 * (1 - 0.3) / ((1 + 0.3) * (1 - 0.6))
    assert stretch @ block.K @ stretch == pytest.approx(confined * 0.3 * 0.12 * 0.08)


@pytest.mark.parametrize("clamped", [True, False])
def test_the_lowest_modes(clamped):
    block = solid(clamped=clamped)
    modes, rigid = block.modes(10), 0 if clamped else 6
    expected = scipy.linalg.eigvalsh(dense(block.K), dense(block.M))
    assert modes.rigid == rigid
    assert_allclose(modes.squares[rigid:], expected[rigid : rigid + 10], rtol=1e-9)
    assert_allclose(modes.shapes.T @ block.M @ modes.shapes, np.eye(rigid + 10), atol=1e-9)


def test_a_mode_is_found_as_often_as_it_is_repeated():
    chain = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(150, 150))
    K = scipy.sparse.block_diag([chain] * 6)
    modes = mor.SecondOrder(scipy.sparse.eye_array(900), 0 * K, K, None, None).modes(7)
    assert_allclose(modes.squares, 4 * np.sin(np.pi / 302 * np.r_[[1] * 6, 2]) ** 2, rtol=1e-9)


@pytest.mark.parametrize("outputs", [None, "100.2:a,150.1:v"])
@pytest.mark.parametrize("damping", LAWS)
def test_the_doubt_bounds_what_the_ritz_modes_miss(damping, outputs):
    block = solid(damping=damping, outputs=outputs)
    end, exact = block.slow_end, modal_sum(block, W, **LAWS[damping])
    for size in (9, 21, 36):
        end.resolve(lambda size=size: 2.0 * (end.size < size))
        misses, doubts = gains(end.response(1j * W) - exact), end.doubt(1j * W)
        assert np.all(misses <= doubts + 2e-9 * peak(exact))  # The rounding of the reference.
    assert doubts.max() < 1e-3 * peak(exact)


@pytest.mark.parametrize("clamped", [True, False])
@pytest.mark.parametrize("damping", LAWS)
@pytest.mark.parametrize("method", ["hinf", "so-hinf", "craig-bampton"])
def test_the_error_is_true_and_takes_one_real_factorisation(method, damping, clamped):
    kinds = []

    class Counting(Direct):
        def factor(self, matrix, ordering):
            kinds.append(matrix.dtype.kind * (matrix.shape[0] == len(block.B)))
            return super().factor(matrix, ordering)

    block = solid(damping=damping, clamped=clamped, inputs="300.3", outputs="300.3,200.2")
    face = ",".join(f"{node}.{k}" for node in (276, 296, 300) for k in (1, 2, 3))
    order, options = (28, {"interface": face}) if method == "craig-bampton" else (10, {})
    result = mor.reduce(block, order, method=method, band=(0, TOP), sparse=Counting(), **options)
    exact = modal_sum(block, W, **LAWS[damping], rigid=0 if clamped else 6)
    assert peak(exact - result.model.response(W)) == pytest.approx(result.error, rel=0.03)
    assert "".join(kinds) == "f"
    if method != "craig-bampton":
        assert (0.9 if method == "hinf" else 0.1) * result.error < result.lower_bound < result.error


def test_a_modally_damped_structure_has_its_response_and_its_matrix(folder):
    block = solid(damping=0.02)
    exact = modal_sum(block, W[::100], ratio=0.02)
    assert isinstance(block, mor.ModallyDamped)
    assert peak(block.response(W[::100]) - exact) < 1e-6 * peak(exact)
    mor.save(block, "block.mat")
    assert mor.load("block.mat").fingerprint() == block.fingerprint()
    shape = block.modes(1).shapes
    assert (shape.T @ block.D @ shape).item() == pytest.approx(
        0.04 * block.modes(1).squares[0] ** 0.5
    )


def test_the_basis_recovers_the_field():
    block, s = solid(), 3000j
    result = mor.reduce(block, 30, method="bt", band=(0, TOP))
    field = scipy.sparse.linalg.spsolve(s * s * block.M + s * block.D + block.K, block.B + 0j)
    model = result.model
    states = result.V @ np.linalg.solve(s * np.eye(30) - model.A, model.B)
    assert np.linalg.norm(states[:900] - field) < 0.1 * np.linalg.norm(field)
    assert_allclose(result.W.T @ block.first_order().B, model.B, atol=1e-9 * np.abs(model.B).max())


def test_a_large_structure_without_damping_says_what_to_do():
    with pytest.raises(mor.NotApplicableError, match="--damping 2%"):
        mor.reduce(solid(damping=0), 10)
    model = mor.reduce(solid(damping=0), 12, structure="second-order").model
    assert_allclose(model.modes().squares[:3], solid().modes(3).squares, rtol=1e-9)


def test_nested_dissection_is_taken_where_it_lowers_the_fill():
    K = mor.load("example:solid", cells=8).K
    graph, best = scipy.sparse.csr_array(abs(K)), ordering.best_ordering(K)
    assert best.entries < 0.9 * ordering._minimum_degree(graph).entries
    permuted = graph[best.permutation][:, best.permutation] + 1e15 * scipy.sparse.eye_array(
        K.shape[0]
    )
    factors = scipy.sparse.linalg.splu(permuted.tocsc(), "NATURAL")
    assert best.entries == pytest.approx(factors.L.nnz, rel=0.15)


def test_a_true_mode_within_the_worst_rounding_of_a_file_is_not_taken_for_rigid():
    """A cantilever of 400 elements, whose first frequency is 1.875^2 rad/s."""
    beam = cantilever(400).replace(precision=5e-10)
    modes = beam.modes(1)
    assert (modes.rigid, modes.squares[0]) == (0, pytest.approx(1.87510407**4, rel=1e-6))


def test_a_rigid_mode_is_found_however_little_a_random_start_has_of_it():
    with pytest.raises(mor.NotApplicableError, match="interface held, 1 rigid"):
        mor.reduce(
            solid(clamped=False, inputs="1.1,1.2,1.3,325.1,325.2"), 20, method="craig-bampton"
        )


def test_a_buckled_structure_is_refused():
    block = solid()
    block = block.replace(K=block.K - 2 * block.modes(1).squares[0] * block.M)
    with pytest.raises(mor.NotApplicableError, match="no real modes"):
        mor.reduce(block.with_damping("2%"), 8, band=(0, TOP))
