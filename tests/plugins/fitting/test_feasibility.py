"""Constraints that can be met are met, and no result is worse than a constant."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.testing import direct_response
from tests.support import peak

W = np.r_[0, np.geomspace(1e-3, 1e5, 1500)]
B = np.random.default_rng(2).standard_normal((5, 2))
LOSSES, SPIN = np.diag([0.5, 1, 3, 6, 20]), np.eye(5, k=1) - np.eye(5, k=-1)
RECIPROCAL, GYRATING = (mor.StateSpace(k * SPIN - LOSSES, B, B.T) for k in (0, 2))
LOWPASS = RECIPROCAL * (1 / np.linalg.norm(B.T @ np.linalg.solve(LOSSES, B), 2))
BOTH_ENDS = {"match_dc": True, "strictly_proper": True}


@pytest.mark.parametrize("effort", [0, 6])
@pytest.mark.parametrize(
    ("G", "kind"),
    [
        (RECIPROCAL, "positive-real"),
        (GYRATING, "positive-real"),
        (LOWPASS, "bounded-real"),
        (mor.Frame(1.0).backward(LOWPASS), "bounded-real"),
    ],
    ids=["reciprocal", "gyrating", "lowpass", "discrete"],
)
def test_passivity_with_both_ends_fixed(G, kind, effort):
    model = mor.reduce(G, 2, passivity=kind, effort=effort, **BOTH_ENDS).model
    w = 2 * np.arctan(W) if G.dt else W
    values, wanted = direct_response(model, w), direct_response(G, w)
    assert_allclose(values[0], wanted[0], atol=1e-8)
    assert_allclose(model.D, 0, atol=1e-8)
    if kind == "bounded-real":
        assert peak(values) <= 1 + 1e-9
    else:
        assert np.linalg.eigvalsh(values + values.conj().mT).min() >= -1e-9


@pytest.mark.parametrize("G", [RECIPROCAL, GYRATING], ids=["reciprocal", "gyrating"])
def test_the_constrained_fit_is_as_good_as_a_direct_search(G):
    """At order 2 the models that meet the constraints are (s L L' + G(0)^-1)^-1."""
    w = W[::5]
    wanted = direct_response(G, w)

    def error(x):
        L = np.array([[x[0], 0], [x[1], x[2]]])
        admittance = 1j * w[:, None, None] * (L @ L.T) + np.linalg.inv(wanted[0])
        return peak(wanted - np.linalg.inv(admittance))

    best = scipy.optimize.minimize(error, [0.5, 0, 0.5], method="Nelder-Mead").fun
    assert mor.reduce(G, 2, passive=True, **BOTH_ENDS).error <= 1.02 * best


@pytest.mark.parametrize(
    ("G", "order", "settings", "reason"),
    [
        (RECIPROCAL, 1, BOTH_ENDS, "rank of its DC gain, which is 2"),
        (-RECIPROCAL, 2, {"match_dc": True, "passive": True}, "has the eigenvalue -"),
        (2 * LOWPASS, 2, {"match_dc": True, "passivity": "bounded-real"}, "exceeds 1 by 1"),
        (mor.Frame(1.0).backward(RECIPROCAL), 2, {"passive": True, **BOTH_ENDS}, "discrete time"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(G, order, settings, reason):
    with pytest.raises(mor.UnmetError, match=reason):
        mor.reduce(G, order, **settings)


def test_only_zero_is_positive_real_and_strictly_proper_in_discrete_time():
    G = mor.Frame(1.0).backward(RECIPROCAL)
    result = mor.reduce(G, 2, passive=True, strictly_proper=True)
    assert (result.order, result.model.D.any()) == (0, False)
    assert "only model" in result.notices[0]


@pytest.mark.parametrize(
    ("settings", "zero"),
    [
        ({}, 10),
        ({"band": (1, 9)}, 10),
        ({"weight_out": mor.TransferFunction([3], [1, 3])}, 50**0.5),
    ],
)
def test_an_active_resonance_is_fitted_no_worse_than_by_zero(settings, zero):
    G = mor.TransferFunction([-0.3, 0], [1, 0.03, 9])
    result = mor.reduce(G, 2, passive=True, strictly_proper=True, effort=5, **settings)
    assert result.error <= zero * 1.0001


@pytest.mark.parametrize("settings", [{"effort": 0}, {"max_unknowns": 1}])
def test_a_poor_start_gives_way_to_the_best_constant(settings):
    """The Nyquist curve runs from 2 to 0 within the circle on that diameter."""
    G = mor.StateSpace(np.diag([-1, -3]), [1, 1], [1, 3])
    result = mor.reduce(G, 1, start=mor.TransferFunction([-9], [1, 1]), **settings)
    assert result.error == pytest.approx(1, rel=2e-3)


def test_a_dc_gain_that_is_zero_but_for_rounding_is_passive():
    G = RECIPROCAL.replace(C=B.T @ -LOSSES, D=B.T @ B + np.diag([1e-14, -1e-14]))
    start = mor.StateSpace.gain(-np.eye(2))
    model = mor.reduce(G, 2, passive=True, match_dc=True, start=start, effort=0).model
    assert_allclose(direct_response(model, W[:1]), 0, atol=1e-12)
