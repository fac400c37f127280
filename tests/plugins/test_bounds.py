"""Each bound against the quantity that it names, computed by NumPy and SciPy."""

import re

import numpy as np
import pytest
import scipy.linalg

import mor_core as mor
from mor_core.testing import direct_response, random_system
from tests.support import hankel_values, peak

W = np.r_[0, np.geomspace(1e-3, 1e4, 1200)]
cases = pytest.mark.parametrize(
    ("shape", "order", "dt"),
    [((1, 1), 5, None), ((1, 1), 2, 1.0), ((2, 2), 5, 1.0), ((2, 3), 3, None), ((3, 1), 4, None)],
)


def reduced(system, order, dt, method, **settings):
    """The bound, and the responses of the system and its model."""
    system, w = (mor.Frame(dt).backward(system), 2 * np.arctan(W)) if dt else (system, W)
    result = mor.reduce(system, order, method=method, **settings)
    return result.error_bound, direct_response(system, w), direct_response(result.model, w)


def stable(shape):
    system = random_system("stable", 6, *shape, seed=4)
    return system * (0.9 / mor.hinf_norm(system))


@cases
@pytest.mark.parametrize(
    "method", ["bt", "spa", "hankel", "modal", "cross-gramian", "bounded-real-bt"]
)
def test_bounds_on_the_error(method, shape, order, dt):
    bound, G, Gr = reduced(stable(shape), order, dt, method)
    assert bound.of == mor.ErrorBound.ERROR
    assert peak(G - Gr) <= bound


@cases
def test_the_stable_variants_of_weighted_balancing(shape, order, dt):
    system, weight = stable(shape), mor.StateSpace(-1, 1, 9, 1)
    bound, G, Gr = reduced(system, order, dt, "band-bt", variant="stable", band=(0.3, 2))
    assert bound is None or peak(G - Gr) <= bound
    given = mor.Frame(dt).backward(weight)
    bound, G, Gr = reduced(system, order, dt, "weighted-bt", variant="stable", weight_in=given)
    assert bound is None or peak(direct_response(weight, W) * (G - Gr)) <= bound


@cases
def test_the_relative_bound(shape, order, dt):
    system = stable(shape)
    bound, G, Gr = reduced(system.replace(D=np.eye(*system.shape)), order, dt, "stochastic-bt")
    if shape[0] == shape[1]:
        assert peak(np.linalg.solve(G, G - Gr)) <= bound
    else:
        assert peak((G - Gr) / np.linalg.norm(G, 2, axis=(1, 2), keepdims=True)) <= bound


@pytest.mark.parametrize("method", ["lqg-bt", "hinf-bt"])
@pytest.mark.parametrize("order", [3, 5])
def test_the_bound_on_coprime_factors(method, order):
    system = 5 * stable((2, 2)).replace(D=None)
    result = mor.reduce(system, order, method=method)
    beta = np.sqrt(1 - result.level**-2) if method == "hinf-bt" else 1.0

    def factors(G):
        C, unit = beta * G.C, np.eye(2)
        F = -G.B.T @ scipy.linalg.solve_continuous_are(G.A, G.B, C.T @ C, unit)
        both = mor.StateSpace(G.A + G.B @ F, G.B, np.vstack([C, F]), np.vstack([0 * unit, unit]))
        return direct_response(both, W)

    assert peak(factors(system) - factors(result.model)) <= result.error_bound


@pytest.mark.parametrize("dt", [None, 1.0])
def test_the_positive_real_bound_names_its_constant(dt):
    system = random_system("passive", 6, 2, 2).replace(D=np.eye(2))
    bound, G, Gr = reduced(system, 4, dt, "positive-real-bt")
    assert ("z = -1" in bound.of) == bool(dt)
    assert peak(np.linalg.inv(G + np.eye(2)) - np.linalg.inv(Gr + np.eye(2))) <= bound


def test_the_positive_real_bound_names_its_regularisation():
    system = random_system("passive", 6).replace(D=None)
    result = mor.reduce(system, 4, method="positive-real-bt", regularisation=0.01)
    shift = float(re.search(r"plus (\S+) I", result.error_bound.of)[1])
    G, Gr = (direct_response(S.replace(D=2 * shift), W) for S in (system, result.model))
    assert peak(1 / G - 1 / Gr) <= result.error_bound


@pytest.mark.parametrize("side", ["weight_in", "weight_out"])
@pytest.mark.parametrize("zero", [7.0, -7.0])
def test_the_weighted_hankel_bound_is_one_for_antistable_weights(side, zero):
    system, weight = stable((1, 1)), mor.TransferFunction([1, zero], [1, 0.5])
    result = mor.reduce(system, 2, method="weighted-hankel", **{side: weight})
    error = system - result.model
    # The stable part of E(s) (s - 7) / (s - 0.5) has the same function of A applied to B.
    unit = np.eye(error.states)
    B = np.linalg.solve(error.A - 0.5 * unit, (error.A - 7 * unit) @ error.B)
    assert "antistable" in result.error_bound.of
    assert hankel_values(error.replace(B=B))[0] == pytest.approx(result.error_bound, rel=1e-4)
