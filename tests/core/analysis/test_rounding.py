"""Each pole, rank and sign is judged at its own scale. The right answers are closed forms."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from numpy.testing import assert_allclose

import mor_core as mor
from tests.differential.oracle import Rational
from tests.structures import CLAMPED_ROOTS, LINE_MASS, RIGIDITY, beam, frequencies


def disguised(A, B, C, seed, speed=1.0):
    """The same model in dense, badly scaled coordinates; with an E for even seeds."""
    rng = np.random.default_rng(seed)
    T = np.linalg.qr(rng.standard_normal(A.shape))[0] * 10 ** rng.uniform(-3, 3, len(A))
    if seed % 2:
        return mor.StateSpace(*(speed * np.linalg.solve(T, M) for M in (A @ T, B)), C @ T)
    return mor.StateSpace(speed * A @ T, speed * B, C @ T, E=T)


def test_slow_unstable_poles_are_kept_apart_beside_a_fast_one():
    G = mor.StateSpace(np.diag([3e-4, 5e-4, -2, -1e13]), np.ones(4), [1, 1, 1, 1e13])
    assert mor.decompose(G).unstable.poles.real.tolist() == [3e-4, 5e-4]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("speed", [1e-6, 1e9])
def test_marginal_and_hidden_poles_are_found_in_any_coordinates(seed, speed):
    A = scipy.linalg.block_diag(np.eye(2, k=1), 0.01, [[0, 2], [-2, 0]], -np.diag([1, 3, 1e4]))
    B = np.array([[1, 2, 0, 1, 1, 1, 1, 1.0]]).T
    parts = mor.decompose(disguised(A, B, np.ones((1, 8)), seed, speed))
    assert (parts.unstable.states, parts.hidden, parts.stable.states) == (4, 1, 3)
    assert_allclose(np.sort(parts.axis_frequencies) / speed, [0, 0, 2, 2], rtol=1e-9)


@pytest.mark.parametrize("lead", [1.0, 3.0, 0.7])
def test_a_discrete_integrator_survives_rounded_coefficients(lead):
    G = mor.TransferFunction([1, 0.2], lead * np.poly([1, 0.99, 0.98, 0.5]), dt=0.1)
    assert (mor.is_stable(G), mor.dc_gain(G).item()) == (False, np.inf)


def test_a_short_element_leaves_the_low_modes_where_they_are():
    G = beam([0.1] * 15 + [5e-4], alpha=0.5)
    lowest = np.sort(G.first_order().poles.imag[G.first_order().poles.imag > 0])[:3]
    assert_allclose(lowest, frequencies(CLAMPED_ROOTS, 1.5005), rtol=2e-3)
    assert mor.dc_gain(G).item() == pytest.approx(1.5005**3 / 3 / RIGIDITY, rel=1e-3)


@pytest.mark.parametrize(("alpha", "kept"), [(0.0, 2), (1.0, 1)])
def test_rigid_modes_are_put_at_the_origin_and_keep_their_mass(alpha, kept):
    """A force at the end of a free beam accelerates that end by 4 / m."""
    G = beam([0.01] * 40, alpha, 1e-6, clamped=False)
    result = mor.reduce(G, 6, method="bt")
    assert (result.stable, result.error_kind) == (False, "exact")
    assert np.count_nonzero(result.model.poles == 0) == kept
    assert result.model.poles.real.max() == 0
    assert -result.model.response(40.0).real.item() * 40**2 == pytest.approx(
        4 / (0.4 * LINE_MASS), rel=2e-3
    )
    assert mor.Code.ROUNDING in [notice.code for notice in result.notices]


def test_undamped_modes_are_all_marginal_and_passive_in_velocity():
    G = beam([0.25] * 8)
    assert len(mor.decompose(G).marginal) == G.states
    assert mor.check_passivity(mor.SecondOrder(G.M, G.D, G.K, G.B, 0 * G.C, G.C))
    assert not mor.check_passivity(mor.SecondOrder(G.M, G.D, G.K, G.B, 0 * G.C, -G.C))


def test_the_dc_gain_of_channels_that_do_not_see_the_integrator():
    """Two inertias on a shaft: the angle drifts, the twist is 1 / k and the speed 1 / f."""
    k, f, shaft = 3e3, 2e-6, np.array([[1.0, -1], [-1, 1]])
    C, Cv = [[-1, 0], [1, -1], [0, 0]], [[0, 0], [0, 0], [0, 1]]
    G = mor.SecondOrder(
        np.diag([2e-5, 3e-4]), 1e-3 * shaft + np.diag([0, f]), k * shaft, [1, 0], C, Cv
    )
    assert_allclose(mor.dc_gain(G).ravel(), [-np.inf, 1 / k, 1 / f], rtol=1e-7)


def test_the_dc_gain_beside_a_double_integrator():
    A = scipy.linalg.block_diag(np.eye(2, k=1), 4, 1e-4, -1e5)
    G = mor.StateSpace(A, np.eye(5)[:, 1:], np.eye(5)[[0, 2, 3, 4]])
    assert_allclose(mor.dc_gain(G), np.diag([np.inf, -0.25, -1e4, 1e-5]), rtol=1e-9, atol=1e-15)


def test_a_model_without_states_makes_lapack_print_nothing():
    script = "import mor_core as m; print(m.dc_gain(m.TransferFunction([1], [1, 0, 0])).item())"
    script += "; m.StateSpace.gain(1.0).solve_at(0.0)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout + run.stderr == "inf\n"


@pytest.mark.parametrize(
    ("matrices", "passive"),
    [
        ((scipy.linalg.block_diag(3, [[0, 1e10], [-1e10, 0]]), [1, 1, 0], [2, 1, 0], 1), False),
        (([[-1e3]], [1], [1e17], -2), False),
        (([[-1e3]], [1], [1e17], 2), True),
        (([[-1e3]], [1], [1e17], 0), True),
        ((np.diag([-1e-3, -1e9]), [1, 1], [1e9, -1e9], 0), False),
    ],
)
def test_a_small_violation_of_passivity_is_seen_beside_a_large_gain(matrices, passive):
    G = mor.StateSpace(*matrices)
    assert mor.check_passivity(G).passive is passive
    assert mor.reduce(G, G.states, method="bt").passive is passive


def test_a_nearly_singular_mass_has_a_fast_pole_and_a_singular_one_has_none():
    def poles(ground):
        return mor.StateSpace(-np.eye(2), [1, 0], [1, 0], E=[[1, -1], [-1, 1 + ground]]).poles.real

    assert_allclose(np.sort(poles(2.0**-44)), [-(2.0**45), -0.5], rtol=1e-9)
    assert_allclose(poles(0.0), [-0.5])


def test_slow_modes_are_controllable_beside_a_fast_one():
    A = np.diag([-1e-3, -2e-3, -1e12])
    assert mor.controllable_dimension(mor.StateSpace(A, np.ones(3), np.ones(3))) == 3
    assert mor.observable_dimension(mor.StateSpace(A, np.ones(3), [1, 0, 1])) == 2
    G = disguised(np.diag([-1, -2, -1e6]), np.array([[1.0], [0], [1]]), np.ones((1, 3)), seed=1)
    assert (mor.controllable_dimension(G), mor.observable_dimension(G)) == (2, 3)


@pytest.mark.parametrize(
    ("design", "dt", "w"),
    [
        (scipy.signal.ellip(10, 1, 60, [495, 505], "bandpass", True, "zpk"), None, (480, 520)),
        (scipy.signal.butter(15, 0.002, output="zpk"), 1.0, (0, 0.02)),
        (([-1, -2, -3], [-4, -5, -6], 2.0), None, (0, 9)),
        (([1j, -1j, -3], [-4, -5], 2.0), None, (0, 9)),
    ],
)
def test_zeros_and_poles_are_never_expanded(design, dt, w):
    zeros, poles, gain = design
    G = mor.as_system(scipy.signal.ZerosPolesGain(*design, **{"dt": dt} if dt else {}))
    w = np.linspace(*w, 101)
    s = (np.exp(1j * w) if dt else 1j * w)[:, None]
    product = gain * np.prod(s - zeros, axis=1) / np.prod(s - poles, axis=1)
    assert isinstance(G, mor.TransferFunction)
    assert mor.is_stable(G)
    for values in G.response(w), G.refined_response(w).values.high:
        assert_allclose(values.ravel(), product, atol=1e-10 * np.abs(product).max())


def test_a_root_without_its_conjugate_is_refused():
    with pytest.raises(mor.InputError, match="conjugate pairs"):
        mor.ZerosPolesGain([], [-1 + 1j, -1 - 2j], 1)


@pytest.mark.parametrize(
    "coefficients",
    [
        scipy.signal.cheby1(10, 1, 0.02),
        scipy.signal.butter(12, 0.02),
        scipy.signal.butter(11, 0.02),
        scipy.signal.bessel(8, 0.006),
        scipy.signal.bessel(12, 0.003),
    ],
)
def test_the_scattered_poles_of_a_narrow_filter_are_neither_hidden_nor_moved(coefficients):
    unstable = len(Rational.coefficients(*coefficients, 1).unstable_poles)
    parts = mor.decompose(mor.TransferFunction(*coefficients, dt=1))
    assert (parts.unstable.states, parts.hidden, len(parts.marginal)) == (unstable, 0, 0)


@pytest.mark.parametrize("stiffness", [1e4, 1e6, 1e7, 1e8])
def test_a_free_chain_under_drag_settles_at_a_velocity(stiffness):
    """Force over drag, though rounding leaves the rows of K with sums that are not 0."""
    rng, drag = np.random.default_rng(3), 0.1
    masses, links = rng.uniform(0.5, 2, 6), (np.eye(6) - np.eye(6, k=1))[:-1]
    M, K = np.diag(masses), links.T * (stiffness * rng.uniform(0.5, 2, 5)) @ links
    G = mor.SecondOrder(M, drag * M + 1e-7 * K, K, np.eye(6, 1), np.zeros((1, 6)), np.eye(6)[-1:])
    assert mor.is_stable(G)
    assert mor.dc_gain(G).item() == pytest.approx(1 / (drag * masses.sum()), rel=1e-3)
