import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.certificates.dual import Certificate
from mor_core.rational.basis import RationalBasis
from mor_core.testing import direct_response, random_system
from tests.support import hankel_values, peak

G = random_system("stable", 10, seed=2)
W = np.geomspace(1e-3, 1e3, 4000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": -1}, "cannot be negative"),
        ({"order": 2.5}, "must be an integer"),
        ({}, "Neither order nor tol"),
        ({"order": 2, "tol": 0.1}, "Both order and tol"),
        ({"tol": 0}, "positive relative error"),
        ({"order": 2, "method": "hankle"}, "Did you mean 'hankel'"),
        ({"order": 2, "method": "bt", "solver": "nope"}, "Unknown solver"),
        ({"order": 2, "method": 3}, "not a method"),
        ({"order": 2, "efort": 3}, "Did you mean 'effort'"),
        ({"order": 2, "effort": "many"}, "must be an integer"),
        ({"order": 2, "effort": -1}, "at least 0"),
        ({"order": 2, "band": "3:1"}, "LOW < HIGH"),
        ({"order": 2, "band": "1:2GHz"}, "one edge only"),
        ({"order": 2, "band": "1ms:2ms"}, "Unknown frequency unit"),
        ({"order": 2, "params": "W"}, "has no parameters"),
        ({"order": 2, "weight_out": np.ones((1, 3))}, "output weight is 1x3"),
        ({"order": 2, "weight_out": ([1], [1, 0])}, "infinite at 0"),
        ({"order": 2, "method": "bt", "passive": True}, "Methods that can: .*hinf"),
        ({"order": 2, "method": "param-prd"}, "only parametric"),
        ({"order": 2, "lyapunov": "newton"}, "does not solve Lyapunov"),
    ],
)
def test_bad_requests_say_what_is_wrong(arguments, message):
    with pytest.raises(mor.InputError, match=message):
        mor.reduce(G, **arguments)


def test_a_method_that_needs_matrices_names_those_that_take_samples():
    with pytest.raises(mor.NotApplicableError, match=r"needs matrices.*aaa, channel-fit, hinf"):
        mor.reduce(mor.Samples(W, G.response(W)), 2, method="bt")


@pytest.mark.parametrize("method", ["hinf", "bt", "hankel", "modal", "vector-fit"])
def test_tol_gives_the_smallest_order_that_meets_it(method):
    result = mor.reduce(G, tol=0.02, method=method)
    assert (
        result.relative_error
        <= 0.02
        < mor.reduce(G, result.order - 1, method=method).relative_error
    )


def test_an_unreachable_tol_says_how_close_it_came():
    with pytest.raises(mor.UnmetError, match="The closest was") as caught:
        mor.reduce(mor.TransferFunction([1, 2], [1, 1]), tol=1e-3, strictly_proper=True)
    assert caught.value.result.relative_error > 1e-3


def test_without_verification_the_measured_fields_are_none():
    result = mor.reduce(G, 3, verify=False)
    assert result.model.states == 3
    assert {result.error, result.lower_bound, result.stable, result.passive, result.error_kind} == {
        None
    }


def test_the_result_is_plain_json():
    data = json.loads(json.dumps(mor.reduce(G, 3, method="bt").to_dict(), allow_nan=False))
    assert data["lower_bound"] == pytest.approx(hankel_values(G)[3], rel=1e-6)
    assert data["lower_bound"] <= data["error"] <= data["error_bound"] * (1 + 1e-9)
    assert (data["error_kind"], data["error_bound_of"], data["solver"]) == (
        "exact",
        "||G - Gr||",
        None,
    )


@pytest.mark.parametrize("method", ["hinf", "bt", "irka", "lqg-bt"])
def test_the_polynomial_part_is_kept_and_not_counted(method, folder):
    source = G + mor.TransferFunction([2, 0], [1])
    result = mor.reduce(source, 4, method=method)
    mor.save(result, "model.mat")
    model = mor.load("model.mat")
    assert (result.order, model.E is not None) == (4, True)
    assert peak(direct_response(source, W) - direct_response(model, W)) == pytest.approx(
        result.error, rel=1e-3
    )


@pytest.mark.parametrize("method", ["hinf", "spa", "lqg-bt", "prima"])
@pytest.mark.parametrize("dt", [None, 0.1])
def test_the_error_of_an_unstable_system_is_that_of_the_whole(method, dt):
    source = random_system("discrete" if dt else "stable", 8) + mor.StateSpace(
        [[1.5]], [1], [1], dt=dt
    )
    result = mor.reduce(source, 4, method=method)
    w = np.r_[0, W[W < np.pi / (dt or 1e-9)], np.pi / (dt or 1e-7)]
    assert peak(direct_response(source, w) - result.model.response(w)) == pytest.approx(
        result.error, rel=1e-3
    )


def test_any_method_is_measured_over_the_band_and_says_that_it_ignored_it():
    result = mor.reduce(G, 3, method="bt", band=(0.5, 2))
    w = np.linspace(0.5, 2, 2000)
    assert result.error == pytest.approx(peak(direct_response(G - result.model, w)), rel=1e-5)
    assert result.lower_bound is None
    assert "only the measured error" in result.notices[0]


def test_the_core_does_not_take_a_certificate_on_trust():
    class Boastful(mor.Reducer):
        name = "boastful"

        def reduce(self, task):
            w = np.geomspace(0.01, 100, 50)
            too_few_poles = Certificate(np.array([-1.0 + 0j]), w, np.ones(50))
            return mor.Reduction(mor.StateSpace([[-1]], [1], [0]), certificate=too_few_poles)

    assert mor.reduce(G, 1, method=Boastful).lower_bound >= mor.hankel_singular_values(G)[1] * 0.999
    w, poles = np.geomspace(0.01, 100, 50), np.array([-1.0 + 0j, -2])
    exact = RationalBasis.from_poles(np.array([-3.0 + 0j, -0.1])).model(np.ones((1, 3))).response(w)
    assert Certificate(poles, w, np.ones(50)).level(exact, np.ones(50)) == 0
    for bad in (Certificate(-poles, w, np.ones(50)), Certificate(poles, w, -np.ones(50))):
        assert bad.level(G.response(w), np.ones(50)) == 0


def test_a_method_that_returns_too_many_states_is_stopped():
    class Lazy(mor.Reducer):
        name = "lazy"

        def reduce(self, task):
            return mor.Reduction(task.model)

    with pytest.raises(mor.UnmetError, match="no more states"):
        mor.reduce(G, 2, method=Lazy)


def test_compare_goes_on_past_a_failing_method():
    class Broken(mor.Reducer):
        name = "broken"

        def reduce(self, task):
            raise ZeroDivisionError("oops")

    comparison = mor.compare(G.replace(D=None), 4, ["bt", Broken, "hinf", "irka"], effort=20)
    entries = {entry.method: entry for entry in comparison.entries}
    assert (comparison.entries[0].method, comparison.entries[-1].method) == ("hinf", "broken")
    assert "oops" in repr(comparison)
    assert entries["irka"].h2_error <= entries["bt"].h2_error
    assert entries["bt"].h2_error == pytest.approx(
        mor.h2_norm(G.replace(D=None) - entries["bt"].result.model)
    )
    with pytest.raises(mor.InputError, match="None of the methods"):
        mor.compare(G, 4, ["bt"], effort=20)


def test_suggested_orders_bracket_the_order_that_is_needed():
    for tol, orders in mor.info(G)["suggested_orders"].items():
        assert orders["least"] <= mor.reduce(G, tol=float(tol)).order <= orders["enough"]


def test_progress_is_reported():
    heard = []
    mor.reduce(G, 3, progress=lambda activity, done: heard.append(activity))
    assert any(activity.startswith("Fitting") for activity in heard)


def test_gramians_are_shared_between_orders_and_methods():
    calls = []

    class Counting(type(mor.installed_plugins().get("equation_solvers", "hammarling"))):
        def lyapunov(self, equation):
            calls.append(equation.pencil.size)
            return super().lyapunov(equation)

    source = random_system("stable", 12)
    for order, method in (3, "bt"), (4, "bt"), (5, "hinf"):
        mor.reduce(source, order, method=method, lyapunov=Counting())
    assert calls.count(12) == 2


def test_a_band_in_hertz_is_converted():
    ladder = mor.load("example:ladder", sections=6)
    errors = [
        mor.reduce(ladder, 4, method="band-bt", band=b).error
        for b in ("1MHz:1GHz", (2e6 * np.pi, 2e9 * np.pi))
    ]
    assert_allclose(*errors)


def test_constraints_may_take_more_states_than_the_system_has():
    """A strictly proper model with the DC gain diag(2, 1) needs two states."""
    source = mor.StateSpace([[-1]], [[1, 0]], [[1], [0]], np.eye(2))
    model = mor.reduce(source, 2, match_dc=True, strictly_proper=True).model
    assert_allclose(mor.dc_gain(model), np.diag([2, 1]), atol=1e-7)
    assert_allclose(model.D, 0, atol=1e-9)
