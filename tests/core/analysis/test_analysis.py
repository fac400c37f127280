import control
import numpy as np
import pytest
import scipy.linalg
import slycot
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.linalg import gains, hammarling, real_schur
from mor_core.testing import KINDS, direct_response, random_system
from tests.support import data, plain_matrices, slicot_norm, time_unit


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_norms_and_hankel_values_agree_with_slicot(kind, seed):
    G = random_system(kind, 9, 2, 3, seed)
    A, B, C, D = plain_matrices(G)
    domain, size = "D" if G.dt else "C", (len(A), G.inputs, G.outputs)
    assert mor.hinf_norm(G) == pytest.approx(slicot_norm(G), rel=1e-7)
    h2 = slycot.ab13bd(domain, "H", *size, A.copy(), B.copy(), C.copy(), D if G.dt else 0 * D)
    assert mor.h2_norm(G if G.dt else G.replace(D=None)) == pytest.approx(h2, rel=1e-7)
    values = slycot.ab09ad(domain, "B", "S", *size, A, B, C, tol=0.0)[-1]
    assert_allclose(mor.hankel_singular_values(G), values, atol=1e-7 * values[0])


@pytest.mark.parametrize("name", ["build", "CDplayer", "iss", "beam", "tline"])
def test_the_norm_of_the_benchmarks_agrees_with_slicot(name):
    G = mor.load(data(f"models/{name}.mat"))
    assert mor.hinf_norm(G) == pytest.approx(slicot_norm(G, time_unit(G)), rel=1e-7)


def test_hankel_values_take_e_into_account():
    values = mor.hankel_singular_values(mor.load(data("models/tline.mat")))
    assert_allclose(values[:3], [32568.5, 32568.05, 21314.17], rtol=2e-6)


@pytest.mark.parametrize("shift", [1e-4, 1e-7, 1e-9])
def test_the_norm_of_nearly_cancelling_poles_is_never_below_a_dense_grid(shift):
    G = random_system("lightly-damped", 10, 2, 2, seed=3)
    error = G - G.replace(A=G.A * (1 + shift))
    w = np.abs(G.poles.imag[:, None] + G.poles.real[:, None] * np.linspace(-5, 5, 801)).ravel()
    seen = gains(direct_response(error, w)).max()
    assert seen * (1 - 1e-3) <= mor.hinf_norm(error) <= 1.01 * seen


def test_the_level_set_finds_a_peak_that_no_pole_announces():
    # Twelve equal real poles and a six-fold zero at the origin: one narrow hump at w = 1.
    G = mor.TransferFunction(np.r_[1, np.zeros(6)], np.poly(-np.ones(12)))
    assert mor.peak_gain(G) == pytest.approx((2.0**-6, 1.0), rel=1e-4)
    assert mor.peak_gain(G, band=(2, 5)).value == pytest.approx(2**6 / 5**6)


def test_norms_of_unstable_and_improper_systems_are_infinite():
    for G in (mor.TransferFunction([1], [1, -1]), mor.TransferFunction([1, 0, 0], [1, 1])):
        assert mor.hinf_norm(G) == mor.h2_norm(G) == np.inf
    assert mor.peak_gain(mor.TransferFunction([1], [1, -2])).value == pytest.approx(0.5)
    assert mor.peak_gain(mor.TransferFunction([1], [1, 0, 4])) == pytest.approx((np.inf, 2.0))


@pytest.mark.parametrize("size", [3, 130])
def test_hammarling_gives_an_input_normal_pair(size):
    rng = np.random.default_rng(size)
    T = real_schur(rng.standard_normal((size, size)) - (size**0.5 + 1) * np.eye(size))[0]
    B = rng.standard_normal((size, 2))
    U, S, F = hammarling(T, B, complete=True)
    assert_allclose(U @ U.T, scipy.linalg.solve_continuous_lyapunov(T, -B @ B.T), atol=1e-12)
    assert_allclose(S + S.T + F @ F.T, 0, atol=1e-12)
    assert_allclose(T @ U, U @ S, atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 2), (5, 2), (3, 3), (4, 5)])
def test_gains_are_the_largest_singular_values(shape):
    rng = np.random.default_rng(0)
    M = (rng.standard_normal((20, *shape)) + 1j * rng.standard_normal((20, *shape))) * 1e-170
    M[0] = np.diag([1.0, 1.0, 0.5, 0, 0])[: shape[0], : shape[1]]
    assert_allclose(gains(M), np.linalg.norm(M, 2, axis=(1, 2)), rtol=1e-12)


@pytest.mark.parametrize("multiplicity", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_integrators_are_found_in_any_coordinates(multiplicity, seed):
    G = mor.TransferFunction([1], np.r_[1, np.zeros(multiplicity)]) + random_system(seed=seed)
    T = np.random.default_rng(seed).standard_normal((G.states, G.states))
    mixed = mor.StateSpace(np.linalg.solve(T, G.A @ T), np.linalg.solve(T, G.B), G.C @ T, G.D)
    parts = mor.decompose(mixed)
    assert (parts.unstable.states, parts.stable.states) == (multiplicity, 6)
    assert_allclose((parts.stable + parts.kept)(1j), G(1j), rtol=1e-8)


def test_slow_and_defective_poles_are_not_taken_for_integrators():
    assert mor.is_stable(
        mor.StateSpace([[-1e-5, 1, 0], [0, -1e-5, 0], [0, 0, -1e4]], np.ones(3), np.ones(3))
    )


def test_a_singular_pencil_is_refused_by_that_name():
    G = mor.StateSpace([[-1, 0], [0, 0]], [1, 1], [1, 1], E=[[1, 0], [0, 0]])
    with pytest.raises(mor.InputError, match="singular pencil"):
        mor.reduce(G, 1)


def test_the_passivity_test_names_the_violated_band():
    # Re (1 - s) / (1 + s)^2 = (1 - 3 w^2) / (1 + w^2)^2, with D = 0.
    report = mor.check_passivity(mor.TransferFunction([-1, 1], [1, 2, 1]))
    ((low, high),) = report.bands
    assert (low, high > 1e4) == (pytest.approx(3**-0.5), True)
    assert report.violation == pytest.approx(9 / 16, rel=1e-5)
    # |2 s / (s^2 + s + 1)| > 1 between the roots of w^4 - 5 w^2 + 1.
    (band,) = mor.check_passivity(mor.TransferFunction([2, 0], [1, 1, 1]), "bounded-real").bands
    assert_allclose(band, np.sqrt(np.sort(np.roots([1, -5, 1]))), rtol=1e-6)


def test_a_violation_far_narrower_than_any_grid_is_found():
    notch = mor.TransferFunction([-1.000001 * 2e-6, 0], [1, 2e-6, 9.0]) + mor.StateSpace.gain(1)
    assert_allclose(mor.check_passivity(notch).bands, [(3, 3)], rtol=1e-8)


@pytest.mark.parametrize(
    ("num", "den", "dt", "passive"),
    [
        ([1], [1, 0], None, True),
        ([-1], [1, 0], None, False),
        ([1, 0], [1, 0, 4], None, True),
        ([1], [1, 0, 0], None, False),
        ([1], [1, -1], None, False),
        ([1, 1, 1], [1, 1], None, True),
        ([-1, 1, 1], [1, 1], None, False),
        ([1, 0, 0, 1], [1, 1], None, False),
        ([1, 1], [1, -1], 1, True),
        ([1], [1, -1], 1, False),
    ],
)
def test_poles_on_the_axis_and_at_infinity(num, den, dt, passive):
    assert mor.check_passivity(mor.TransferFunction(num, den, dt)).passive is passive


def test_controllability_observability_and_minimal_realisations():
    G = random_system("non-minimal", 5)
    assert (mor.controllable_dimension(G), mor.observable_dimension(G)) == (6, 6)
    assert not mor.is_controllable(G)
    assert not mor.is_observable(G)
    minimal = mor.minimal_realisation(G)
    assert (minimal.states, mor.is_controllable(minimal), mor.is_observable(minimal)) == (
        5,
        True,
        True,
    )
    Lp, Lq = mor.gramian_factors(mor.balanced_realisation(G))
    for L in Lp, Lq:
        assert_allclose(L @ L.T, np.diag(mor.hankel_singular_values(G)[:5]), atol=1e-10)
    with pytest.raises(mor.NotApplicableError, match="stable"):
        mor.balanced_realisation(mor.TransferFunction([1], [1, -1]))


def test_moments_and_markov_parameters_are_the_series_coefficients():
    G = mor.StateSpace([[-4]], [2], [1], 3, E=[[2]])  # 3 + 1 / (s + 2)
    assert_allclose(mor.moments(G, 3, point=1).ravel(), [3 + 1 / 3, -1 / 9, 1 / 27])
    assert_allclose(mor.markov_parameters(G, 4).ravel(), [3, 1, -2, 4])
    integrating = mor.TransferFunction([[[1], [2]]], [[[1, 0], [1, 1]]])
    assert_allclose(mor.dc_gain(integrating), [[np.inf, 2]])


@pytest.mark.parametrize("kind", ["stable", "discrete"])
def test_time_responses_agree_with_python_control(kind):
    G = random_system(kind, outputs=2, inputs=2)
    G = G if G.dt else G.replace(D=None)
    times = 0.1 * np.arange(50)
    step = control.step_response(mor.to_control(G), times).outputs
    impulse = control.impulse_response(mor.to_control(G), times).outputs * (G.dt or 1)
    assert_allclose(mor.step_response(G, times)[1], np.moveaxis(step, 2, 0), atol=1e-9)
    assert_allclose(mor.impulse_response(G, times)[1], np.moveaxis(impulse, 2, 0), atol=1e-9)
    assert_allclose(mor.step_response(G)[1][-1], mor.dc_gain(G), atol=0.05 * mor.hinf_norm(G))


def test_unevenly_driven_modes_keep_their_accuracy():
    speeds = np.geomspace(2, 4e4, 30)
    A = np.diag(-0.01 * np.r_[speeds, speeds]) + np.diag(speeds, 30) - np.diag(speeds, -30)
    G = mor.StateSpace(A, np.repeat([1e3, 1e-18], 30), np.repeat([1e-18, 1e3], 30))
    s = 1j * speeds[:, None]
    exact = np.sum(-1e6 * speeds / ((s + 0.01 * speeds) ** 2 + speeds**2), axis=1)
    np.testing.assert_allclose(G.response(speeds).ravel(), exact, rtol=1e-10)
