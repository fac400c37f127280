"""A parametric method is held to the request like any other."""

import numpy as np
import pytest

import mor_core as mor

W = np.r_[0, np.geomspace(0.01, 100, 30)]
BOX = {"p": (0, 1)}


def lags(gains=(1.0, 0.0), states=1, D=0.0):
    """(gains[0] + p gains[1]) / (s + 1) + D, with idle states beside the first."""
    first = np.eye(1, states)
    C = [gain * first for gain in gains]
    return mor.AffineSystem([-np.eye(states)], first.T, C, D, parameters=BOX)


def sampled():
    responses = [mor.Samples(W, 1 / (1j * W + 1))] * 3
    return mor.ParametricSamples(["p"], [[0], [0.5], [1]], responses)


def returning(model, **fields):
    class Fixed(mor.Reducer):
        name = "fixed"
        capabilities = mor.Capabilities(
            mor.Kind.PARAMETRIC | mor.Kind.SAMPLES, accepts=mor.Feature.ALL
        )

        def reduce(self, task):
            return mor.Reduction(model, **fields)

    return Fixed()


sources = pytest.mark.parametrize("source", [lags(states=3), sampled()], ids=["affine", "samples"])


@sources
@pytest.mark.parametrize(
    ("asked", "model", "fault"),
    [
        ({"passive": True}, lags((1, -2)), r"not positive-real at p = [01]"),
        ({"passivity": "bounded-real"}, lags((0.5, 0.6)), "not bounded-real at p"),
        ({"match_dc": True}, lags((1, 0.1)), "misses the DC gain"),
        ({"strictly_proper": True}, lags(D=0.1), "not strictly proper"),
    ],
)
def test_a_constraint_that_fails_in_part_of_the_box_is_an_error(source, asked, model, fault):
    with pytest.raises(mor.UnmetError, match=fault) as caught:
        mor.reduce(source, 1, method=returning(model), **asked)
    assert caught.value.result.error > 0
    assert not caught.value.result.passive
    assert mor.reduce(source, 1, method=returning(lags()), **asked).error < 1e-12


def test_passivity_that_was_only_sampled_says_so():
    result = mor.reduce(sampled(), 1, method=returning(lags()), passive=True)
    assert result.passive
    assert mor.Code.SAMPLED_ONLY in [notice.code for notice in result.notices]


@sources
@pytest.mark.parametrize("verify", [True, False])
def test_a_methods_own_validation_error_is_not_taken_as_measured(source, verify):
    method = returning(lags((1, 0.25)), details={"validation_error": 1e-99})
    result = mor.reduce(source, 1, method=method, verify=verify)
    assert result.details["validation_error"] == 1e-99
    assert "1e-99 (the method's own)" in repr(result)
    if verify and source.states:
        assert 0.1 < result.validation_error <= result.error == pytest.approx(0.25)
    else:
        assert result.validation_error is None


@sources
@pytest.mark.parametrize(
    "model",
    [
        lags(states=2),
        mor.ParametricFamily(lambda p: lags(states=1 + (p > 0.9)).at(p=p), BOX),
        lags().with_dt(0.01),
        lags().at(p=0),
        mor.AffineSystem([[[-1.0]]], [[1.0]], [[1.0]], parameters={"q": (0, 1)}),
        mor.AffineSystem([[[-1.0]]], [[1.0]], [[1.0]], parameters={"p": (0, 0.1)}),
    ],
    ids=["order", "order of a family", "sample time", "no parameters", "other names", "small box"],
)
def test_a_model_that_does_not_fit_the_task_is_stopped(source, model):
    with pytest.raises(mor.UnmetError, match=r"fixed returned .* Report this"):
        mor.reduce(source, 1, method=returning(model))


def test_the_search_passes_over_a_model_that_is_unstable_in_places():
    """The pole at 1e3 (p - 0.9) hardly shows in the response, so the error is small."""
    A = [np.diag([-1.0, -900.0]), np.diag([0.0, 1e3])]
    shaky = mor.AffineSystem(A, [1, 1e-3], [1, 1e-3], parameters=BOX)

    class Improving(type(returning(None))):
        def reduce(self, task):
            return mor.Reduction({1: lags((2, 0)), 2: shaky}.get(task.order, lags(states=3)))

    assert mor.reduce(sampled(), 2, method=Improving).relative_error < 1e-3
    assert mor.reduce(sampled(), tol=1e-3, method=Improving).order == 3
