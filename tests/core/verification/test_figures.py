"""A reported figure is true of the numbers that went in and came out."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import mor_core as mor
from mor_core.analysis import passivity
from mor_core.linalg import graded, working_copy
from mor_core.pipeline import figures
from tests.differential.oracle import Rational
from tests.structures import CLAMPED_ROOTS, RIGIDITY, beam, frequencies


def codes(result):
    return [notice.code for notice in result.notices]


def stiff_lags(decades=12, count=4):
    """The sum of p / (s + p) in dense coordinates. The Hadamard similarity rounds nothing."""
    poles = 2.0 ** np.round(np.linspace(0, 3.32 * decades, count))
    H = scipy.linalg.hadamard(count) / np.sqrt(count)
    return mor.StateSpace(-H @ np.diag(poles) @ H, H @ poles, np.ones(count) @ H)


def true_error(system, result):
    return (Rational.of(system) - Rational.of(result.model)).peak(also=[result.error_frequency])


@pytest.mark.parametrize("kind", ["low", "high"])
def test_a_narrow_filter_is_measured_against_its_coefficients(kind):
    b, a = (0.3 * c for c in scipy.signal.butter(8, 0.01, kind))
    G = mor.TransferFunction(b, a, dt=1)
    result = mor.reduce(G, 7, method="bt")
    truth = Rational.coefficients(b, a, 1) - Rational.of(result.model)
    assert (result.error_kind, result.error_bound.kind) == ("exact", "proved")
    assert result.error == pytest.approx(truth.peak(), rel=1e-4)
    assert result.lower_bound <= result.error <= result.error_bound < 1e-3


def test_a_copy_that_was_trusted_too_soon_is_repaired_by_the_check(monkeypatch):
    monkeypatch.setattr(working_copy, "TRUSTED", np.inf)
    G = stiff_lags(decades=13)
    result = mor.reduce(G, 4, method="bt")
    assert G.working_copy.rounding > 1e-17
    assert (result.error_kind, true_error(G, result) < 1e-11) == ("exact", True)
    assert mor.hinf_norm(G) == pytest.approx(4, rel=1e-9)


def test_a_copy_that_cannot_be_repaired_gives_an_estimate_with_its_cause(monkeypatch):
    monkeypatch.setattr(graded._System, "_is_harmless", lambda *_: True)
    b, a = scipy.signal.butter(9, 0.01)
    G = mor.StateSpace(*scipy.signal.tf2ss(1e15 * b, a), dt=1)
    result = mor.reduce(G, 9, method="bt")
    assert result.error_kind == "estimated"
    assert result.error >= true_error(G, result) / 2 > 1e9
    assert any("rounding leaves" in notice for notice in result.notices)


@pytest.mark.parametrize("solver", ["adi", "extended-krylov"])
def test_loose_gramians_prove_nothing(solver):
    poles = np.geomspace(1, 30, 7)
    G = mor.StateSpace(-np.diag(poles), np.sqrt(poles), np.sqrt(poles))
    values = np.linalg.eigvalsh(np.sqrt(np.outer(poles, poles)) / np.add.outer(poles, poles))[::-1]
    result = mor.reduce(G, 3, method="bt", **{"lyapunov": solver, "lyapunov.tolerance": 1e-2})
    assert result.error_bound.kind == "estimated"
    assert result.lower_bound == pytest.approx(values[3], rel=1e-6)
    assert result.error == pytest.approx(true_error(G, result), rel=1e-6)


def test_a_relative_error_beside_an_integrator():
    G = mor.TransferFunction(np.poly([-2, -5, -8]), np.poly([0, -1, -20]))
    result = mor.reduce(G, 2, method="bt", relative=True)
    w = np.geomspace(1e-4, 1e5, 4000)
    true = np.abs(1 - result.model.response(w) / G.response(w)).max()
    assert result.error == pytest.approx(true, rel=1e-3)


def test_a_tolerance_that_slow_modes_loosen_says_so():
    G = beam([0.2] * 8, alpha=0.5, beta=1e-5, clamped=False)
    assert mor.Code.TOLERANCE_LOOSE in codes(mor.reduce(G, tol=0.01, method="bt"))
    clamped = beam([0.2] * 8, alpha=0.5, beta=1e-5)
    assert mor.Code.TOLERANCE_LOOSE not in codes(mor.reduce(clamped, tol=0.01, method="bt"))


def test_an_undamped_structure_keeps_its_lowest_modes_by_default():
    G = beam([0.125] * 16)
    result = mor.reduce(G, 6)
    assert (result.method, result.error, result.stable) == ("lowest-modes", np.inf, False)
    assert np.sort(result.model.poles.imag)[3:] == pytest.approx(
        frequencies(CLAMPED_ROOTS, 2), rel=1e-4
    )
    assert not result.model.poles.real.any()
    assert mor.dc_gain(result.model).item() == pytest.approx(8 / 3 / RIGIDITY)
    banded = mor.reduce(G, 6, band=(0, 600))
    gap = abs(G.refined_response(600).values.high - banded.model.response(600.0)).item()
    assert (banded.error, banded.error_frequency) == pytest.approx((gap, 600), rel=1e-6)


def test_a_verdict_that_nobody_asked_for_never_costs_the_model(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("no convergence")

    G = mor.StateSpace(np.diag([-1.0, -2, -3]), [1, 2, 3], [3, 2, 1])
    monkeypatch.setattr(passivity, "crossing_frequencies", fail)
    for limit in (300, 1):
        monkeypatch.setattr(figures, "UNASKED_STATES", limit)
        result = mor.reduce(G, 2, method="pade", two_sided=False)
        assert (result.passive, codes(result)) == (None, [mor.Code.NOT_AVAILABLE])
        assert ("failed" in result.notices[0]) == (limit == 300)
    assert mor.info(G)["passive"] is None


@pytest.mark.parametrize(("order", "edge"), [(10, 0.02), (12, 0.02), (11, 0.003)])
def test_a_filter_that_its_coefficients_make_unstable_has_its_true_error(order, edge):
    G = mor.TransferFunction(*scipy.signal.cheby1(order, 1, edge), dt=1)
    result = mor.reduce(G, order - 1, method="bt")
    assert (result.stable, result.error_kind) == (False, "exact")
    assert result.error == pytest.approx(true_error(G, result), rel=2e-3, abs=0)


def test_a_relative_tolerance_beside_an_integrator_is_not_scaled_twice():
    zeros, poles = [-0.5, -3, -20, -45, -200, -400], [0, -1, -8, -30, -100, -700]
    G, w = mor.TransferFunction(np.poly(zeros), np.poly(poles)), np.geomspace(1e-3, 1e5, 4000)
    result = mor.reduce(G, tol=0.1, relative=True, method="bt")
    true = np.abs(result.model.response(w) / G.response(w) - 1).max()
    assert result.relative_error == pytest.approx(true, rel=1e-3)


def test_a_tolerance_in_a_band_keeps_the_low_modes_of_an_undamped_beam():
    result = mor.reduce(beam([0.125] * 8, 0, 0), tol=1e-3, band=(1, 1000))
    assert (result.method, result.relative_error < 1e-3) == ("lowest-modes", True)
    assert result.order < 12


@pytest.mark.parametrize(("miss", "verdict"), [(0.0, True), (2.0**-44, None), (2.0**-30, False)])
def test_a_model_that_just_misses_passivity_is_not_called_passive(miss, verdict):
    """s / (s + 1), less a little."""
    assert mor.reduce(mor.StateSpace(-1, 1, -1, 1 - miss), 1).passive is verdict
