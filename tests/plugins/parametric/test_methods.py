import functools
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.positivity import Gram
from mor_core.testing import check_reducer
from tests.support import METHODS, peak

W = np.linspace(0, 4, 41)
FITS = ["param-prd", "param-qco", "param-numerator"]
UNSEEN = [1.07, 1.41, 1.93]


def ports(a):
    """A moving resonance and a lag."""
    A = [[0, 1, 0], [-a, -0.2 * a - 0.2, 0], [0, 0, -3]]
    return mor.StateSpace(A, [[0, 0.2], [1, 0.3], [1, -1]], [[0.1, 1, 1], [1, 0, 0.5]])


def resonator(a):
    return ports(a).select(0, 0).replace(D=[[0.1]])


def lags(a):
    return mor.StateSpace(-np.diag([1.0, 2]), [[a, 1], [1, -a]], [[1, 0.5], [0, 1]])


def sampled(build, count=7, w=W):
    points = np.linspace(1, 2, count)
    return mor.ParametricSamples(
        "a", points, [mor.Samples(w, build(a).response(w)) for a in points]
    )


def unseen_error(model, build, w=W):
    errors = [peak(model.at(a=a).response(w) - build(a).response(w)) for a in UNSEEN]
    return max(errors) / max(peak(build(a).response(w)) for a in UNSEEN)


def is_proved(result):
    return result.stable and result.details["stability"] == "proved over the box"


@functools.cache
def fitted(method, order=2, **options):
    return mor.reduce(sampled(resonator), order, method=method, **options)


@functools.cache
def rough_fit(method):
    """Scattered noise, which pushes the poles against the constraint."""
    generator = np.random.default_rng(0)
    points = np.vstack([[[0, 0], [1, 1]], generator.uniform(size=(14, 2))])
    noise = generator.standard_normal((16, 12, 2)) @ [1, 1j]
    system = mor.ParametricSamples("ab", points, [mor.Samples(W[1:13], row) for row in noise])
    return mor.reduce(system, 2, method=method, degree=2, smoothing=0)


def test_prd_is_the_default():
    assert mor.reduce(sampled(resonator, 3), 1, verify=False).method == "param-prd"


@pytest.mark.parametrize("positivity", ["gram", "gram-pair"])
@pytest.mark.parametrize(("method", "degree"), [("param-prd", 1), ("param-qco", 2)])
def test_an_exact_model_is_found_at_its_true_degree(method, degree, positivity):
    result = fitted(method, 3, positivity=positivity)
    assert is_proved(result)
    assert result.details["degrees"] == {"a": degree}
    assert unseen_error(result.model, resonator) < 1e-5


@pytest.mark.parametrize("method", FITS)
def test_the_reported_errors(method):
    result = fitted(method)
    errors = [
        peak(result.model.at(a=a).response(W) - resonator(a).response(W))
        for a in np.linspace(1, 2, 7)
    ]
    assert result.error == result.training_error == pytest.approx(max(errors))
    assert result.validation_error is None
    assert result.details["validation_error"] not in (None, result.training_error)
    assert (result.error_kind, result.lower_bound) == ("samples", None)


@pytest.mark.parametrize("method", FITS)
@settings(max_examples=40)
@given(a=st.floats(0, 1), b=st.floats(0, 1))
def test_instances_are_stable_and_continuous(method, a, b):
    result = rough_fit(method)
    here, near = (result.model.at(a=a, b=b + step, extrapolate=True) for step in (0, 1e-9))
    assert is_proved(result)
    assert here.states == 2
    assert here.poles.real.max() < 0
    assert peak(here.response(W) - near.response(W)) < 1e-4 * peak(here.response(W))


@pytest.mark.parametrize("method", [*FITS, "param-krylov"])
@pytest.mark.parametrize("dt", [None, 0.5])
def test_conformance(method, dt):
    system = mor.StateSpace(np.diag([-0.2, -0.5, -0.7]), np.ones((3, 1)), np.ones((1, 3)), dt=dt)
    result = check_reducer(METHODS[method](), system, 2)
    assert result.model.at(p=0.5).dt == dt
    assert result.relative_error < 0.1


@pytest.mark.parametrize(
    ("method", "options"),
    [(method, {}) for method in [*FITS, "param-krylov"]] + [("param-qco", {"dominant": 1})],
)
def test_a_result_saves_loads_and_keeps_its_range(method, options, folder):
    family = mor.ParametricFamily(resonator, {"a": (1, 2)})
    result = fitted(method, **options) if method in FITS else mor.reduce(family, 2, method=method)
    mor.save(result.model, "model.npz")
    model = mor.load("model.npz")
    assert isinstance(model.at(a=1.3), mor.StateSpace)
    assert_allclose(model.at(a=1.3).response(W), result.model.at(a=1.3).response(W))
    with pytest.raises(mor.InputError, match="outside the model's range"):
        model.at(a=2.01)
    assert model.at(a=2.01, extrapolate=True).states == 2


def test_noise_does_not_raise_the_degree():
    generator, clean = np.random.default_rng(0), sampled(resonator, 9)
    noisy = [
        mor.Samples(W, r.values + 0.01 * generator.standard_normal(r.values.shape))
        for r in clean.responses
    ]
    result = mor.reduce(mor.ParametricSamples("a", clean.points, noisy), 3)
    assert result.details["degrees"] == {"a": 1}
    assert unseen_error(result.model, resonator) < 0.01


def test_no_validation_is_claimed_where_no_point_can_be_left_out():
    result = mor.reduce(sampled(resonator, 2), 2)
    assert result.details["validation_error"] is None
    assert any("nothing is known between" in notice for notice in result.notices)


def test_overfitting_is_reported():
    result = mor.reduce(
        sampled(lambda a: resonator(1) * np.cos(4 * np.pi * a), 5), 3, degree=4, smoothing=1e-8
    )
    assert any("left-out points is far above" in notice for notice in result.notices)


@pytest.mark.parametrize("dt", [None, 0.5])
def test_a_function(dt):
    def function(s, a):
        return 1 / (s + 0.4 * a)

    system = mor.ParametricFunction(function, {"a": (1, 2)}, band=None if dt else (0, 4), dt=dt)
    result = mor.reduce(system, 1)
    assert result.error_kind == "estimated"
    assert result.validation_error != result.training_error
    assert result.model.at(a=1.3).poles.item() == pytest.approx(-0.52, rel=1e-5)


def test_a_tolerance_gives_the_least_order():
    assert mor.reduce(sampled(resonator), tol=1e-3, degree=1).order == 3


def test_a_weight_that_depends_on_the_parameter():
    def weight(s, a):
        return a**6 / (s + 1) ** 2

    def weighted_error(model):
        return max(
            np.abs(weight(1j * W, a) * (model.at(a=a) - resonator(a)).response(W).ravel()).max()
            for a in np.linspace(1, 2, 7)
        )

    result = fitted("param-prd", weight_out=weight)
    assert result.error == pytest.approx(weighted_error(result.model))
    assert result.error < 0.8 * weighted_error(fitted("param-prd").model)


@pytest.mark.parametrize("options", [{"prewarp": 1.5}, {"psi": "centre"}, {"solver": "cvxopt"}])
def test_other_bases_and_solvers(options):
    assert unseen_error(fitted("param-prd", 3, degree=1, **options).model, resonator) < 1e-4


@pytest.mark.parametrize("kind", ["positive-real", "bounded-real"])
def test_passive_instances_from_data_that_is_not(kind):
    def build(a):
        return resonator(a).replace(D=[[-0.35]]) * 0.45

    assert not mor.check_passivity(build(1), kind)
    result = mor.reduce(sampled(build), 3, method="param-qco", passivity=kind, degree=2)
    assert result.passive
    assert is_proved(result)
    assert result.relative_error < 0.15
    for a in (1, *UNSEEN):
        values = result.model.at(a=a).response(np.r_[0, np.geomspace(0.01, 1e4, 2000)])
        assert values.real.min() >= 0 if kind == "positive-real" else peak(values) <= 1


@pytest.mark.parametrize("method", FITS)
@pytest.mark.parametrize("denominator", ["scalar", "matrix"])
def test_several_channels(method, denominator):
    system = sampled(lags, 4, W[::4])
    options = {"denominator": denominator, "degree": 1, "scale": "linear", "smoothing": 0}
    result = mor.reduce(system, 4, method=method, **options)
    assert is_proved(result)
    assert result.model.at(a=1).states == 4
    assert unseen_error(result.model, lags) < 1e-3


@pytest.mark.parametrize("method", ["param-prd", "param-qco"])
def test_more_inputs_than_outputs(method):
    def build(a):
        return ports(a).select([0], [0, 1])

    assert unseen_error(mor.reduce(sampled(build), 3, method=method).model, build) < 1e-4


def test_a_chosen_numerator_basis():
    def build(a):
        return lags(1 / a).select(0, 0)

    result = mor.reduce(sampled(build), 2, method="param-numerator", basis=("1", "1/a"))
    assert unseen_error(result.model, build) < 1e-5
    assert_allclose(result.model.at(a=1).A, result.model.at(a=2).A)


def peak_and_trough(a):
    """Of the form that a dominant part can hold exactly, times a lag."""
    w, v = np.exp(0.3 * a), np.exp(0.6 * a)
    return mor.TransferFunction([1, 0.1 * v, v * v], np.polymul([1, 0.1 * w, w * w], [1, a]))


@pytest.mark.parametrize("method", ["param-prd", "param-qco"])
@pytest.mark.parametrize("formulation", ["I", "II", "III", "IV"])
def test_dominant_poles_and_zeros(method, formulation):
    options = {"dominant": 1, "dominant_zeros": 1, "formulation": formulation}
    result = mor.reduce(sampled(peak_and_trough), 3, method=method, **options)
    assert is_proved(result)
    assert unseen_error(result.model, peak_and_trough) < 1e-4


@pytest.mark.parametrize("formulation", ["I", "II", "III", "IV"])
def test_each_formulation_has_its_own_weight(formulation):
    result, worst = fitted("param-prd", 3, dominant=1, formulation=formulation), 0
    for a in np.linspace(1, 2, 7):
        model = result.model.at(a=a)
        pole = model.poles[np.argmax(model.poles.imag)]
        s, error = 1j * W, np.abs((model - resonator(a)).response(W)).ravel()
        if formulation in ("I", "III"):
            error /= np.abs((s + abs(pole)) ** 2 / ((s - pole) * (s - pole.conjugate())))
        if formulation in ("III", "IV"):
            error /= np.sqrt(1 + (W / abs(pole)) ** 4)
        worst = max(worst, error.max())
    assert result.level == pytest.approx(worst, rel=0.02)


def cut_without_end(monkeypatch, from_program):
    """From this program on, Gram positivity reports a violation after every solve."""
    impose, programs, rounds = Gram.impose, itertools.count(1), itertools.count(1)

    def tighten(x):
        assert next(rounds) < 200, "The cuts have no limit."
        return True

    def endless(self, program, function):
        impose(self, program, function)
        return SimpleNamespace(tighten=tighten) if next(programs) >= from_program else None

    monkeypatch.setattr(Gram, "impose", endless)


def test_cuts_that_never_end_are_an_error_if_nothing_was_fitted(monkeypatch):
    cut_without_end(monkeypatch, from_program=1)
    with pytest.raises(mor.UnmetError, match="50 rounds of cuts"):
        mor.reduce(sampled(resonator, 2), 1, psi="damped", positivity="gram")


def test_cuts_that_never_end_leave_the_best_earlier_fit(monkeypatch):
    cut_without_end(monkeypatch, from_program=2)
    result = mor.reduce(sampled(resonator, 2), 1, psi="damped", positivity="gram")
    (notice,) = (notice for notice in result.notices if "rounds of cuts" in notice)
    assert notice.code is mor.Code.NOT_CONVERGED
    assert is_proved(result)


def test_a_program_that_is_too_large_is_refused_before_any_solve(monkeypatch):
    monkeypatch.delattr("mor_plugins.parametric.program.RatioProgram.solve")
    points = np.random.default_rng(0).uniform(1, 2, (5, 2))
    system = mor.ParametricSamples("ab", points, sampled(resonator, 5).responses)
    with pytest.raises(mor.NotApplicableError, match=r"size \d+ \(order 10.*Lower the order or"):
        mor.reduce(system, 10, degree=12)


@pytest.mark.parametrize(
    ("build", "order", "options", "message"),
    [
        (resonator, 2, {"positivity": "kyp"}, "between parameter values"),
        (resonator, 2, {"degree": (1, 1)}, "for 1 parameter"),
        (resonator, 2, {"degree": 5}, "do not determine"),
        (resonator, 2, {"dominant": 2}, "room for 1"),
        (resonator, 4, {"dominant": 2}, "only 1 resonant pole"),
        (resonator, 90, {}, "support at most"),
        (resonator, 2, {"passive": True}, "param-prd"),
        (resonator, 2, {"method": "param-krylov"}, "param-krylov"),
        (ports, 3, {}, "polynomial denominator"),
        (ports, 4, {"dominant": 1, "dominant_zeros": 1}, "one channel"),
    ],
)
def test_refusals(build, order, options, message):
    with pytest.raises(mor.MorError, match=message):
        mor.reduce(sampled(build, 4), order, **options)


def test_sources_that_cannot_be_sampled():
    with pytest.raises(mor.InputError, match="finite band"):
        mor.reduce(mor.ParametricFunction(lambda s, a: 1 / (s + a), {"a": (1, 2)}), 1)
    many = mor.ParametricFamily(lambda **_: resonator(1), dict.fromkeys("abcdefg", (1, 2)))
    with pytest.raises(mor.InputError, match="2187 points"):
        mor.reduce(many, 1)
    with pytest.raises(mor.NotApplicableError, match="Lower the option series"):
        mor.reduce(many, 1, method="param-krylov")


def rod(n, parts=2):
    """Heat flow with one conductivity for each part."""
    slope = scipy.sparse.eye_array(n) - scipy.sparse.eye_array(n, k=-1)
    masks = [scipy.sparse.diags_array(1.0 * (np.arange(n) * parts // n == k)) for k in range(parts)]
    A = [-n * n * slope.T @ mask @ slope for mask in masks]
    ranges = dict.fromkeys("ab"[:parts], (0.1, 10))
    return mor.AffineSystem([0 * A[0], *A], np.ones((n, 1)), np.ones((1, n)) / n, parameters=ranges)


def test_krylov_on_sparse_affine_matrices():
    system = rod(3000)
    result = mor.reduce(system, 16, method="param-krylov")
    assert is_proved(result)
    truth = system.at(a=0.2, b=7).response(W)
    assert peak(result.model.at(a=0.2, b=7).response(W) - truth) < 1e-3 * peak(truth)


def test_krylov_matches_mixed_moments_at_a_point():
    generator = np.random.default_rng(0)
    A = [-4 * np.eye(30), *0.3 * generator.standard_normal((1, 30, 30))]
    A[0] = A[0] + 0.3 * generator.standard_normal((30, 30))
    B, C = generator.standard_normal((2, 30))
    system = mor.AffineSystem(A, B[:, None], C[None], parameters={"a": (-1, 1)})
    model = mor.reduce(system, 7, method="param-krylov", point=1.0).model

    def miss(h):
        return abs(model.at(a=h)(1 + h) - system.at(a=h)(1 + h)).item()

    # Seven vectors hold all moments up to degree 2, so the error is cubic.
    assert miss(0) < 1e-13
    assert miss(0.02) / miss(0.01) == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize("limits", [(0.2, 1), (1e-6, 1)])
def test_krylov_series_for_other_dependence(limits):
    def build(a):
        A = np.diag(-np.arange(1.0, 21) * (1 + a**0.1))
        return mor.StateSpace(A, np.ones((20, 1)), np.ones((1, 20)), E=np.eye(20) * (1 + a**0.2))

    result = mor.reduce(mor.ParametricFamily(build, {"a": limits}), 8, method="param-krylov")
    assert_allclose(result.model.at(a=0.37).response(W), build(0.37).response(W), rtol=1e-3)
    assert result.details["stability"] == "sampled only"
    assert "series of degree 6" in result.notices[0]
    assert "no proof of stability" in result.notices[1]


def test_krylov_reports_unstable_instances():
    A = [-np.diag([1.0, 2, 3]), np.eye(3)]
    system = mor.AffineSystem(A, np.ones((3, 1)), np.ones((1, 3)), parameters={"a": (0, 1.5)})
    result = mor.reduce(system, 3, method="param-krylov")
    assert result.stable is False
    assert any("unstable in places" in notice for notice in result.notices)


def test_krylov_needs_one_number_of_states():
    system = mor.ParametricFamily(lambda a: ports(a) if a < 1.9 else lags(a), {"a": (1, 2)})
    with pytest.raises(mor.NotApplicableError, match="number of states changes"):
        mor.reduce(system, 2, method="param-krylov")


@pytest.mark.parametrize("kind", ["positive-real", "bounded-real"])
def test_passive_with_several_channels(kind):
    def build(a):
        B = np.array([[0.5, 0.2 * a]])
        return mor.StateSpace([[-a]], B, B.T, 0.1 * np.eye(2))

    options = {"method": "param-qco", "degree": 2, "scale": "linear", "smoothing": 0}
    result = mor.reduce(sampled(build, 4, W[::4]), 2, passivity=kind, **options)
    assert mor.check_passivity(result.model.at(a=1.3), kind)
    assert result.passive
    assert result.relative_error < 0.02
