from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mor_core as mor
from mor_plugins.routh import impulse_energies, kernel_energies, routh_table, step_down, step_up
from tests.differential.oracle import Rational
from tests.support import data

NAMES = ["routh", "routh-l2", "routh-l2-step"]
W = np.geomspace(0.01, 100, 30)


@st.composite
def hurwitz(draw):
    """Not monic, of degree 3 to 8."""
    size = st.floats(0.3, 3)
    P = np.array([draw(size), draw(size)])
    for _ in range(draw(st.integers(1, 3))):
        P = np.polymul(P, [1, draw(size), draw(size)])
    return np.polymul(P, [1, draw(size)]) if draw(st.booleans()) else P


def lyapunov_energy(numerator, denominator, derivative):
    A, B, C, _ = scipy.signal.tf2ss(np.r_[numerator, np.zeros(derivative)], denominator)
    return (C @ scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T) @ C.T).item()


def stepped_to(P, degree):
    while len(P) > degree + 1:
        P, _ = step_down(P)
    return P


def test_table():
    rows = [row.tolist() for row in routh_table([1, 10, 35, 50, 24])]
    assert rows == [[1, 35, 24], [10, 50], [30, 24], [42], [24]]


@settings(max_examples=30)
@given(hurwitz())
def test_steps_are_inverse_and_keep_the_kernel_energies(P):
    lower, q = step_down(P)
    assert_allclose(step_up(lower, q), P, rtol=1e-12)
    assert_allclose(kernel_energies(lower), kernel_energies(P)[:-1], rtol=1e-9)


@settings(max_examples=30)
@given(hurwitz(), st.lists(st.floats(0.5, 2), min_size=1, max_size=3))
def test_energies_equal_those_from_a_lyapunov_equation(P, N):
    n = len(P) - 1
    assert_allclose(kernel_energies(P), [lyapunov_energy(1, P, h) for h in range(n)], rtol=1e-8)
    expected = [lyapunov_energy(N, P, h) for h in range(n - len(N) + 1)]
    assert_allclose(impulse_energies(N, P), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (step_down, ([3],), "constant"),
        (step_up, ([1, 1], np.nan), "quotient"),
        (routh_table, ([0, 0],), "is zero"),
        (routh_table, ([1, 0, 1],), "first column"),
        (kernel_energies, ([1, -1, 1],), "not stable"),
        (impulse_energies, ([1, 1], [1, 2]), "strictly proper"),
    ],
)
def test_bad_polynomials(function, arguments, message):
    with pytest.raises(mor.InputError, match=message):
        function(*arguments)


@given(hurwitz(), st.integers(1, 2))
def test_the_plain_approximant_keeps_the_kernel_energies(P, order):
    model = mor.reduce(mor.TransferFunction([1], P), order, method="routh").model
    top, bottom = scipy.signal.ss2tf(model.A, model.B, model.C, model.D)
    assert_allclose(top[0, :-1], 0, atol=1e-8 * abs(top[0, -1]))
    assert_allclose(kernel_energies(bottom / top[0, -1]), kernel_energies(P)[:order], rtol=1e-7)


@given(hurwitz(), st.integers(1, 2))
def test_l2_interpolates_at_the_mirrored_routh_poles(P, order):
    model = mor.reduce(mor.TransferFunction([1, 7], P), order, method="routh-l2").model
    lower, s = stepped_to(P, order), -model.poles
    assert_allclose(np.poly(model.A), lower / lower[0], rtol=1e-7)
    assert_allclose(model(s).ravel(), (s + 7) / np.polyval(P, s), rtol=1e-7)


@pytest.mark.parametrize("method", ["routh", "routh-l2-step"])
@given(hurwitz(), st.integers(0, 2))
def test_dc_gain_is_kept(method, P, order):
    result = mor.reduce(mor.TransferFunction([1, 7], P), order, method=method)
    assert result.stable
    assert mor.dc_gain(result.model).item() == pytest.approx(7 / P[-1], rel=1e-8)


def test_repeated_roots_of_the_system():
    P = np.poly([-1.0] * 6)
    system, lower = mor.TransferFunction([1], P), stepped_to(P, 3)
    model = mor.reduce(system, 3, method="routh-l2").model
    assert_allclose(np.poly(model.A), lower / lower[0], rtol=1e-8)
    assert_allclose(model(-model.poles).ravel(), (1 - model.poles) ** -6, rtol=1e-8)


def test_repeated_roots_of_the_routh_polynomial():
    P = step_up(step_up([1, 2, 1], 0.4), 0.3)
    model = mor.reduce(mor.TransferFunction([1], P), 2, method="routh-l2").model
    assert_allclose(np.poly(model.A), [1, 2, 1], rtol=1e-9)
    R = np.linalg.inv(np.eye(2) - model.A)
    assert (model.C @ R @ model.B).item() == pytest.approx(1 / P.sum())
    assert (model.C @ R @ R @ model.B).item() == pytest.approx(np.polyder(P).sum() / P.sum() ** 2)


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("shape", [(2, 1), (1, 2), (2, 2)])
@pytest.mark.parametrize("roots", [[-1, -2, -3, -4], [-1, -1, -2, -5]])
def test_channels_share_one_denominator(method, shape, roots):
    P, (p, m), copies = np.poly(roots), shape, min(shape)
    numerators = np.random.default_rng(0).uniform(1, 2, (max(shape), copies, 4))
    A, B, _, _ = scipy.signal.tf2ss([1], P)
    unit = np.eye(copies)
    system = mor.StateSpace(np.kron(unit, A), np.kron(unit, B), numerators.reshape(max(shape), -1))
    options = {"pole": -6.0} if method == "routh-l2-step" else {}
    model = mor.reduce(system.T if p < m else system, 2 * copies, method=method, **options).model
    values = (model.T if p < m else model).response(W)
    for i, j in np.ndindex(numerators.shape[:2]):
        alone = mor.reduce(mor.TransferFunction(numerators[i, j], P), 2, method=method, **options)
        assert_allclose(values[:, i, j], alone.model.response(W).ravel(), rtol=1e-6)


def test_order_must_suit_the_channels():
    system = mor.StateSpace(-np.diag([1.0, 2, 3, 4]), np.vander([1, 2, 3, 4], 2), np.eye(2, 4) + 1)
    with pytest.raises(mor.NotApplicableError, match="one denominator"):
        mor.reduce(system, 3, method="routh")


def test_four_dozen_states_agree_with_exact_arithmetic():
    generator, speeds = np.random.default_rng(1), np.arange(1, 49)
    P = np.array([Fraction(1)])
    for speed in speeds.tolist():
        P = np.convolve(P, [1, speed])
    while len(P) > 7:
        P[:-1:2] -= P[0] / P[1] * P[1::2]
        P = P[1:]
    Q = np.linalg.qr(generator.standard_normal((48, 48)))[0]
    system = mor.StateSpace(-Q * speeds @ Q.T, Q @ np.ones((48, 1)), np.ones((1, 48)) @ Q.T)
    model = mor.reduce(system, 6, method="routh-l2").model
    assert_allclose(np.poly(model.A), (P / P[0]).astype(float), rtol=1e-8)
    assert_allclose(model(-model.poles), system(-model.poles), rtol=1e-8)


def test_too_many_states_are_refused():
    system = mor.StateSpace(-np.diag(np.arange(1.0, 402)), np.ones((401, 1)), np.ones((1, 401)))
    with pytest.raises(mor.NotApplicableError, match=r"401 poles.*bt first"):
        mor.reduce(system, 4, method="routh")


@pytest.mark.parametrize("method", NAMES)
def test_stability_is_refused_only_where_rounding_would_lose_it(method):
    def reduced(damping):
        modes = [[[-damping, w], [-w, -damping]] for w in (1.0, 2.0, 3.0)]
        system = mor.StateSpace(scipy.linalg.block_diag(*modes), np.ones(6), np.ones(6))
        return mor.reduce(system, 4 if method == "routh-l2-step" else 3, method=method)

    result = reduced(1e-9)
    assert result.stable
    assert Rational.of(result.model).stable
    with pytest.raises(mor.MorError, match=r"(lost in|to) rounding"):
        reduced(1.5e-14)


def test_the_space_station_gets_a_model_that_is_stable_in_exact_arithmetic():
    result = mor.reduce(mor.load(data("models/iss.mat")), 12, method="routh-l2-step")
    assert result.stable
    assert Rational.of(result.model).stable


def test_auxiliary_pole_must_be_stable():
    with pytest.raises(mor.InputError, match="must be stable"):
        mor.reduce(mor.TransferFunction([1], [1, 6, 11, 6]), 2, method="routh-l2-step", pole=1.0)
