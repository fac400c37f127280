"""Constraints, weights and options of the fitting methods, checked on dense grids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.testing import direct_response, random_system
from tests.support import peak, slicot_norm

W = np.r_[0, np.geomspace(1e-3, 1e4, 3000)]
SCALAR, SQUARE = random_system("stable", 9, seed=5), random_system("stable", 8, 2, 2, seed=1)
FAMILY = ["hinf", "qco", "shmr", "shmr-iterative", "prd", "refit"]
family = pytest.mark.parametrize("method", FAMILY)
both = pytest.mark.parametrize("G", [SCALAR, SQUARE], ids=["scalar", "square"])


def sampled(G, w, noise=0.0):
    values, rng = G.response(w), np.random.default_rng(0)
    return mor.Samples(
        w,
        values
        + noise * (rng.standard_normal(values.shape) + 1j * rng.standard_normal(values.shape)),
    )


def test_a_closed_form():
    """The best constant for 1/(s + 1) is the centre of its Nyquist circle."""
    result = mor.reduce(mor.TransferFunction([1], [1, 1]), 0)
    assert_allclose([result.model.D.item(), result.error, result.lower_bound], 0.5, rtol=1e-3)


@family
@both
@pytest.mark.parametrize("kind", ["positive-real", "bounded-real"])
def test_a_source_that_is_not_passive_gets_a_passive_model(method, G, kind):
    G = 1.2 / mor.hinf_norm(G) * G
    assert not mor.check_passivity(G, kind).passive
    result = mor.reduce(G, 4, method=method, passivity=kind)
    values = direct_response(result.model, W)
    assert result.passive
    assert result.relative_error < 1.01
    if kind == "bounded-real":
        assert slicot_norm(result.model) <= 1 + 1e-9
    else:
        assert np.linalg.eigvalsh(values + values.conj().mT).min() >= -1e-9


@family
@both
def test_the_gain_at_both_ends_can_be_fixed(method, G):
    model = mor.reduce(G, 4, method=method, match_dc=True, strictly_proper=True).model
    assert_allclose(mor.dc_gain(model), mor.dc_gain(G), atol=1e-8)
    assert not model.D.any()


@both
@pytest.mark.parametrize("side", ["weight_in", "weight_out"])
def test_a_weight_may_be_a_system_samples_or_a_function(G, side):
    weight = mor.TransferFunction([1, 0.1], [1, 5])
    forms = [weight, sampled(weight, W), lambda s: (s + 0.1) / (s + 5)]
    results = [mor.reduce(G, 3, **{side: form}) for form in forms]
    unweighted = peak(weight.response(W) * (G.response(W) - mor.reduce(G, 3).model.response(W)))
    for result in results:
        error = weight.response(W) * (G.response(W) - result.model.response(W))
        assert result.error == pytest.approx(peak(error), rel=5e-3)
        assert result.error == pytest.approx(results[0].error, rel=0.03)
        assert result.error < 0.7 * unweighted


@both
def test_a_band_concentrates_the_fit_and_the_gain_outside_stays_tame(G):
    result = mor.reduce(G, 4, band=(0.5, 2))
    w = np.linspace(0.5, 2, 2000)
    assert result.error == pytest.approx(peak(G.response(w) - result.model.response(w)), rel=1e-3)
    assert result.error < 0.5 * peak(G.response(w) - mor.reduce(G, 4).model.response(w))
    assert slicot_norm(result.model) <= 5.05 * peak(G.response(w))


@pytest.mark.parametrize("method", ["qco", "shmr", "prd"])
def test_an_order_off_the_multiples_names_the_nearest(method):
    with pytest.raises(mor.NotApplicableError, match=r"2 .*4"):
        mor.reduce(SQUARE, 3, method=method)


def test_the_scalar_denominator_repeats_its_poles_for_each_input():
    result = mor.reduce(SQUARE, 4, method="qco", denominator="scalar")
    assert_allclose(*np.sort_complex(np.round(result.model.poles, 6)).reshape(2, 2).T, atol=1e-5)
    assert result.level <= result.error * 1.001


@pytest.mark.parametrize("method", ["qco", "shmr"])
def test_the_level_of_a_relaxation_brackets_the_error(method):
    result = mor.reduce(SCALAR, 3, method=method)
    assert (
        0.99 * mor.hankel_singular_values(SCALAR)[3]
        <= result.level
        <= mor.reduce(SCALAR, 3).error * 1.002
    )
    assert result.error <= 4 * result.level


@pytest.mark.parametrize("start", ["hankel", "shmr", "bt", "vector-fit", "loewner", "aaa"])
def test_an_iteration_improves_on_its_start(start):
    first = mor.reduce(SCALAR, 3, method=start)
    for given in (start, first.model):
        assert (
            mor.reduce(SCALAR, 3, method="shmr-iterative", start=given).error <= first.error * 1.001
        )


@pytest.mark.parametrize("free", ["B", "C"])
def test_refit_keeps_the_poles(free):
    first = mor.reduce(SQUARE, 3, method="bt")
    result = mor.reduce(SQUARE, 3, method="refit", start=first.model, free=free)
    assert_allclose(
        np.sort_complex(result.model.poles), np.sort_complex(first.model.poles), rtol=1e-7
    )
    assert result.error < first.error


def test_the_nuclear_norm_drops_states_as_the_level_allows():
    levels = mor.hinf_norm(SQUARE) * np.array([0.02, 0.4])
    tight, loose = (
        mor.reduce(SQUARE, 8 - 1, method="nuclear-norm", level=level) for level in levels
    )
    assert loose.order < tight.order
    assert tight.error <= 1.02 * levels[0]
    assert loose.error <= 1.02 * levels[1]


def test_the_effort_limit_is_announced_and_the_result_repeats():
    first, second = (mor.reduce(SQUARE, 3, effort=1) for _ in range(2))
    assert "effort limit" in first.notices[0]
    assert np.array_equal(first.model.A, second.model.A)


def test_past_max_unknowns_the_best_start_is_returned():
    result = mor.reduce(SQUARE, 3, max_unknowns=1)
    assert "max_unknowns" in result.notices[0]
    assert result.error <= mor.reduce(SQUARE, 3, method="bt").error * 1.001


@both
@pytest.mark.parametrize("method", ["hinf", "vector-fit", "loewner", "aaa"])
def test_exact_samples_give_back_the_poles(method, G):
    if method in ("aaa", "vector-fit") and G is SQUARE:  # Their poles repeat for each input.
        G = G.replace(B=G.B[:, :1], D=G.D[:, :1])
    result = mor.reduce(sampled(G, np.r_[0, np.geomspace(0.01, 100, 150)]), G.states, method=method)
    assert (result.error_kind, result.stable) == ("samples", True)
    assert_allclose(np.sort_complex(result.model.poles), np.sort_complex(G.poles), rtol=1e-4)


def test_the_search_stops_at_the_noise_floor():
    G = random_system("lightly-damped", 4, seed=1)
    with pytest.raises(mor.UnmetError, match="noise floor") as caught:
        mor.reduce(sampled(G, np.geomspace(0.05, 20, 300), noise=1e-2), tol=1e-7)
    assert caught.value.result.order <= 8
    assert caught.value.result.error < 0.05


def test_the_relative_weight_fits_a_wide_dynamic_range():
    G = mor.TransferFunction([1], np.poly(-np.geomspace(1, 30, 6)))
    w = np.geomspace(0.1, 100, 200)
    worst = [
        np.abs(
            mor.reduce(sampled(G, w), 5, relative=relative).model.response(w) / G.response(w) - 1
        ).max()
        for relative in (True, False)
    ]
    assert worst[0] < 0.3 < worst[1]


def test_a_fit_with_hundreds_of_states():
    speeds = np.linspace(1, 170, 170)
    w = np.linspace(0, 172, 3500)
    values = np.sum(0.2 * speeds / ((1j * w[:, None] + 0.1) ** 2 + speeds**2), axis=1)
    result = mor.reduce(mor.Samples(w, values), 344, max_unknowns=0, certify=False)
    assert np.abs(result.model.response(w).ravel() - values).max() < 1e-2
