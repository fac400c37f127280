"""`lowest-modes` against the closed-form modes of a chain of masses."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.kit import collect_notices
from mor_core.testing import direct_response
from tests.support import METHODS

N = 12
CLAMPED = 2 * np.sin((2 * np.arange(N) + 1) * np.pi / (4 * N + 2))
FREE = 2 * np.sin(np.arange(N) * np.pi / (2 * N))


def chain(speed=1.0, clamped=True):
    """Unit masses and springs of stiffness speed^2, pushed and measured at the free end."""
    K = 2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
    K[0, 0], K[-1, -1] = 1 + clamped, 1
    return mor.SecondOrder(np.eye(N), 0 * K, speed**2 * K, np.eye(N)[:, -1:], np.eye(N)[-1:])


def oscillators(speeds):
    return scipy.linalg.block_diag(*([[0, w], [-w, 0]] for w in speeds))


def lowest(system, order, **settings):
    return mor.reduce(system, order, method="lowest-modes", **settings)


def sizes(model):
    return np.sort(np.abs(np.linalg.eigvals(model.A)))


@pytest.mark.parametrize("speed", [1e-6, 1.0, 1e6])
def test_the_lowest_modes_and_the_static_gain_are_kept(speed):
    model = lowest(chain(speed), 7).model
    assert_allclose(sizes(model), speed * CLAMPED[:3].repeat(2), rtol=1e-9)
    assert_allclose(np.linalg.eigvals(model.A).real, 0, atol=1e-12 * speed)
    assert direct_response(model, np.zeros(1)).item() == pytest.approx(
        N / speed**2, rel=1e-9, abs=0
    )


def test_a_band_chooses_the_modes_and_the_rigid_one_stays():
    model = lowest(chain(clamped=False), 6, band=(0.99 * FREE[5], 1.01 * FREE[6])).model
    assert_allclose(sizes(model), FREE[[0, 5, 6]].repeat(2), atol=1e-6)


def test_modes_dropped_from_the_band_are_announced():
    result = lowest(chain(), 4, band=(0, 1.01 * CLAMPED[3]))
    assert any("Order 8 keeps them all" in notice for notice in result.notices)


def test_unstable_and_rigid_modes_set_the_least_order():
    A = scipy.linalg.block_diag(oscillators([1, 2]), [[0, 1], [0, 0]], 50)
    system = mor.StateSpace(A, np.ones(7), np.ones(7))
    assert_allclose(sizes(lowest(system, 5).model), [0, 0, 1, 1, 50], atol=1e-6)
    with pytest.raises(mor.NotApplicableError, match="at least 3"):
        lowest(system, 2)


def test_a_repeated_mode_is_not_split():
    B = np.random.default_rng(0).standard_normal((8, 2))
    system = mor.StateSpace(oscillators([1, 3, 3, 7]), B, B.T)
    assert [lowest(system, order).order for order in (4, 6)] == [2, 6]


def test_discrete_time():
    A = scipy.linalg.expm(0.1 * oscillators([9, 1, 20, 4]))
    system = mor.StateSpace(A, np.arange(8), np.ones(8), dt=0.1)
    model = lowest(system, 4, band=(3, 10)).model
    assert_allclose(np.sort(np.angle(model.poles)), [-0.9, -0.4, 0.4, 0.9])
    assert_allclose(*(direct_response(G, np.zeros(1)) for G in (model, system)))


def test_the_kept_blocks_are_untouched_and_their_residues_right():
    rng = np.random.default_rng(1)
    T = oscillators([40, 2, 1e3, 1, 9, 3]) + np.kron(np.tri(6, k=-1).T, rng.random((2, 2)))
    system = mor.StateSpace(T, rng.random((12, 2)), rng.random((1, 12)))
    with collect_notices():
        model = METHODS["lowest-modes"]().reduce(mor.Task(system, 6)).model
    assert np.array_equal(model.A * np.kron(np.eye(3), np.ones((2, 2))), oscillators([2, 1, 3]))
    poles, X = np.linalg.eig(T)
    s = np.where(np.abs(poles) < 5, 1.5j, 0)
    expected = system.C @ X / (s - poles) @ np.linalg.solve(X, system.B)
    assert_allclose(direct_response(model, np.array([1.5]))[0], expected, rtol=1e-9)
