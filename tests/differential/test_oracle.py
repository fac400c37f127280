"""The oracle against closed forms, and the trial against results that were falsified."""

import math

import numpy as np
import pytest
import scipy.linalg

import mor_core as mor
from tests.differential import trial
from tests.differential.oracle import WHOLE_AXIS, Rational


def close(value, tolerance=1e-12):
    return pytest.approx(value, rel=tolerance, abs=0)


def test_all_forms_of_an_oscillator_are_one_function():
    one = np.ones((1, 1))
    forms = [
        Rational.coefficients([6, 3], [3, 6, 15]),
        Rational.zeros_poles_gain([-0.5], [-1 + 2j, -1 - 2j], 2),
        Rational.state_space([[0, 1], [-5, -2]], [[0], [1]], [[1, 2]]),
        Rational.second_order(one, 2 * one, 5 * one, one, one, 2 * one),
    ]
    for form in forms:
        assert form.response([3]).item() == close((1 + 6j) / (-4 + 6j))
        assert (form - forms[0]).peak() == 0


def test_a_singular_mass_matrix_gives_a_polynomial_part():
    system = Rational.state_space(np.eye(2), [[0], [1]], [[1, 0]], E=np.eye(2, k=1))
    assert system.response([3]).item() == close(-3j)
    assert not system.stable


def test_a_discrete_lag():
    lag = Rational.state_space([[0.5]], [[1]], [[1]], dt=0.1)
    assert lag.response([7]).item() == close(1 / (np.exp(0.7j) - 0.5))
    assert lag.peak() == close(2)
    assert lag.hankel_values() == close([4 / 3])
    assert lag.least_hermitian_part() == close(-2 / 3)


@pytest.mark.parametrize("zeta", [0.3, 1e-5, 1e-20])
def test_the_peak_of_a_resonance(zeta):
    peak = Rational.coefficients([1], [1, 2 * zeta, 1]).peak()
    assert peak == close(1 / (2 * zeta * math.sqrt(1 - zeta**2)), 1e-4)


def test_a_difference_in_the_last_bit():
    lag, other = (Rational.coefficients([k], [1, 1]) for k in (1, 1 + 2.0**-52))
    assert (lag - other).peak() == close(2.0**-52)
    assert (lag - other).peak(band=(1, 2)) == close(2.0**-52.5)


@pytest.mark.parametrize("step", [-1, 0, 1])
def test_stability_is_decided_by_the_last_bit(step):
    nudge = step * 2.0**-52
    assert Rational.coefficients([1], [1, 1, 1 + nudge, 1]).stable == (step > 0)
    assert Rational.coefficients([1], [1, 0, 1 - nudge], dt=1).stable == (step > 0)
    assert Rational.coefficients([1], [1, 1 - nudge], dt=1).stable == (step > 0)


def test_a_hidden_mode_cancels():
    system = Rational.state_space(np.diag([1, -1]), [[0], [1]], [[1, 1]])
    assert not system.stable
    assert system.cancelled().stable


def test_poles_over_thirty_decades_and_repeated():
    poles = [-1e15, -1, -1, -1e-15]
    found = Rational.zeros_poles_gain([], poles, 1).poles
    assert sorted(float(p.re) for p in found) == close([-1e15, -1, -1e-15])


def test_the_stable_part():
    system = Rational.state_space(np.diag([1e-9, -2]), [[1], [1]], [[1, 1]], [[1]])
    assert system.stable_part().peak() == close(1.5)
    assert system.hankel_values() == close([0.25])
    system = Rational.state_space(np.diag([2, 0.5]), [[1], [1]], [[1, 1]], dt=1)
    assert system.stable_part().peak() == close(2)


def test_hankel_values_of_a_stiff_all_pass_are_one():
    poles = np.array([-1e-6, -1 + 30j, -1 - 30j, -1e9])
    assert Rational.zeros_poles_gain(-poles, poles, 1).hankel_values() == close(np.ones(4))


def test_hankel_values_of_several_channels():
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(4, 4)) - 3 * np.eye(4), rng.random((4, 2)), rng.random((3, 4))
    P = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    Q = scipy.linalg.solve_continuous_lyapunov(A.T, -C.T @ C)
    expected = np.sort(np.linalg.eigvals(P @ Q).real)[::-1] ** 0.5
    assert Rational.state_space(A, B, C).hankel_values()[:4] == close(expected, 1e-6)


@pytest.mark.parametrize(("resistance", "verdict"), [(5, True), (0, None), (-5, False)])
def test_passivity_of_a_resistor_in_series(resistance, verdict):
    system = Rational.state_space([[-1]], [[1]], [[1e9]], [[resistance]])
    assert system.passive() is verdict
    assert system.least_hermitian_part() == pytest.approx(resistance)


@pytest.mark.parametrize(
    "lie",
    [
        {"error": 1.1e-2},
        {"error": 1e-5, "error_kind": "estimated"},
        {"relative_error": 0.5},
        {"lower_bound": 0.1},
        {"error_bound": mor.ErrorBound(1e-6)},
        {"stable": False},
        {"passive": False},
    ],
    ids=" ".join,
)
def test_a_falsified_result_is_caught(lie):
    matrices = -np.diag([1.0, 3, 9]), np.ones((3, 1)), np.ones((1, 3)), [[1]]
    result, truth = mor.reduce(matrices, 2, method="bt"), Rational.state_space(*matrices)
    assert not trial.result_faults(result, truth, WHOLE_AXIS)
    assert trial.result_faults(result.replace(**lie), truth, WHOLE_AXIS)
