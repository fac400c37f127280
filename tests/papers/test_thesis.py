"""Chapters 3 to 5 of Sootla's thesis, for models without parameters."""

import control
import numpy as np
import pytest

import mor_core as mor
from tests.support import peak

BUTTERWORTH = [1, 3.8637, 7.4641, 9.1416, 7.4641, 3.8637, 1]
B2, A2 = np.polymul([1, 0.2, 1.01], [1, 0.2, 9.01]), np.polymul([1, 0.2, 4.04], [1, 0.2, 16.02])
COLUMNS = [(B2, A2, 0.1, 2), (B2, A2, 0.1, 3), ([1], BUTTERWORTH, 0.01, 4)]


def weight(alpha, sign=-1):
    return mor.TransferFunction([1, 2 * sign, 1], [1, 2 * sign * alpha, 1])


@pytest.mark.parametrize(
    ("column", "hankel", "published", "best_known"),
    [
        (0, 2.703686, 4.6686, 4.5189),
        (1, 2.526747, 3.8409, 3.7884),
        (2, 0.0242257, 0.0253, 0.024929),
    ],
)
def test_table_4_1(column, hankel, published, best_known):
    numerator, denominator, alpha, order = COLUMNS[column]
    result = mor.reduce(
        mor.TransferFunction(numerator, denominator), order, weight_out=weight(alpha)
    )
    assert result.error <= min(published, 1.001 * best_known)
    assert hankel * (1 - 1e-5) <= result.lower_bound <= result.error
    w = np.geomspace(0.01, 100, 40001)
    difference = (
        np.polyval(numerator, 1j * w) / np.polyval(denominator, 1j * w)
        - result.model.response(w).ravel()
    )
    assert np.abs(weight(alpha).response(w).ravel() * difference).max() == pytest.approx(
        result.error, rel=1e-3
    )


@pytest.mark.parametrize(("column", "error"), [(0, 5.128422), (1, 4.993021), (2, 0.058357)])
def test_the_enns_row_of_table_4_1(column, error):
    numerator, denominator, alpha, order = COLUMNS[column]
    G = mor.TransferFunction(numerator, denominator)
    result = mor.reduce(G, order, method="weighted-bt", weight_out=weight(alpha, 1))
    assert result.error == pytest.approx(error, abs=1e-6)


@pytest.mark.parametrize(("order", "published"), [(4, 4.3916), (6, 3.8091), (8, 0.0267)])
def test_the_two_by_two_case(order, published):
    zero, one = [0], [1]
    G = mor.TransferFunction([[one, zero], [zero, B2]], [[BUTTERWORTH, one], [one, A2]])
    W = mor.TransferFunction(
        [[[1, -2, 1], zero], [zero, [1, -2, 1]]], [[[1, -0.02, 1], one], [one, [1, -0.2, 1]]]
    )
    assert mor.reduce(G, order, weight_out=W).error <= published


def test_the_chain_with_a_matrix_denominator():
    G = mor.load("example:chain")
    result = mor.reduce(G, 4, method="qco")
    assert result.stable
    assert result.lower_bound <= result.error < mor.reduce(G, 4, method="bt").error


@pytest.mark.parametrize(("method", "pattern"), [("prd", "lower"), ("qco", "diagonal")])
def test_the_fractionator_with_a_pattern(method, pattern):
    G = mor.load("example:fractionator")
    result = mor.reduce(G, 6, method=method, pattern=pattern)
    assert (result.stable, result.model.dt) == (True, 4)
    values = np.abs(result.model.response(np.linspace(0, np.pi / 4, 20))).max(axis=0)
    assert np.array_equal(values > 1e-9, np.tri(3) if pattern == "lower" else np.eye(3))
    assert result.error < 0.6 * mor.hinf_norm(G)


def himat_controller():
    """LQG on the plant with an integrator at each input: 10 states, two of them at s = 0."""
    P = mor.load("example:himat")
    integrators = mor.StateSpace(np.zeros((2, 2)), np.eye(2), np.eye(2))
    G = P * integrators
    F = control.lqr(G.A, G.B, 100 * G.C.T @ G.C, np.eye(2))[0]
    L = control.lqe(G.A, G.B, G.C, 1e4 * np.eye(2), np.eye(2))[0]
    return P, integrators * mor.StateSpace(G.A - G.B @ F - L @ G.C, L, F)


def test_a_reduced_himat_controller_keeps_its_integrators_and_the_loop():
    P, K = himat_controller()
    result = mor.reduce_controller(P, K, 7)
    assert np.sum(np.abs(result.model.poles) < 1e-6) == 2
    assert result.error < 1
    assert result.details["closed_loop_stable"]
    loop = control.feedback(mor.to_control(P), mor.to_control(result.model))
    assert loop.poles().real.max() < 0
    w = np.geomspace(1e-2, 1e3, 3000)
    closed = np.linalg.solve(np.eye(2) + P.response(w) @ K.response(w), P.response(w))
    assert peak(closed @ (K.response(w) - result.model.response(w))) == pytest.approx(
        result.error, rel=1e-2
    )


def test_a_controller_that_is_cut_too_far_or_has_the_wrong_sign_is_reported():
    P, K = himat_controller()
    result = mor.reduce_controller(P, K, 2, method="bt")
    assert not result.details["closed_loop_stable"]
    assert "does not stabilise" in result.notices[-1]
    with pytest.raises(mor.InputError, match="pass -K"):
        mor.reduce_controller(P, -K, 7)
