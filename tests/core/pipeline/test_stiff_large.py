"""Large models with poles at 0, or with slow poles far below the fastest."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.base.notices import Code, collect_notices
from mor_core.verification.truth import true_response
from tests.structures import beam, plate, plate_modes, tip_response

SIDE = 40
CORNER = np.eye(SIDE**2, 1)
SPEED = np.sqrt(7000 / 7.85) / 4
CLAMPED = SPEED * np.array([1.875104069, 4.694091133, 7.854757438]) ** 2
FREE = SPEED * np.array([4.730040745, 7.853204624, 10.99560784]) ** 2


def assert_true_error(model, result, resonances):
    w = np.r_[result.error_frequency, resonances]
    errors = np.abs([tip_response(model, x) for x in w] - result.model.response(w).ravel())
    assert errors[0] == pytest.approx(result.error, rel=0.01)
    assert errors.max() <= 1.01 * result.error


def frequencies(model):
    return np.sort(np.abs(model.poles[model.poles.imag > 0]))


@pytest.mark.parametrize(("rate", "spread"), [(1, 0), (0.7e9, 0), (1.3e-7, 4)])
def test_an_insulated_plate_keeps_its_pole_at_zero(rate, spread):
    d = 10 ** np.random.default_rng(0).uniform(-spread, spread, SIDE**2)
    A = rate * plate(SIDE) * d[:, None] / d
    G = mor.StateSpace(A, CORNER * d[0], CORNER.T / d[0])
    result = mor.reduce(G, 6, method="bt")
    assert list(mor.decompose(G).marginal) == [0]
    assert (result.stable, result.model.poles.real.max()) == (False, 0)
    (rates, residues), w = plate_modes(SIDE), rate * np.geomspace(1e-6, 1e3, 400)
    true = np.sum(residues / (1j * w[:, None] + rate * rates), axis=1)
    error = np.abs(true - result.model.response(w).ravel()).max()
    assert result.error == pytest.approx(error, rel=0.01)
    assert error < 0.01 / rate


def test_the_static_gain_of_an_insulated_plate():
    rates, residues = plate_modes(SIDE)
    across = CORNER - CORNER[::-1]
    odd = np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel() % 2 == 1
    gain = np.sum(residues[odd] / rates[odd])
    G = mor.StateSpace(plate(SIDE), CORNER, np.hstack([CORNER, across]).T)
    assert_allclose(mor.dc_gain(G).ravel(), [np.inf, 2 * gain], rtol=1e-9)
    balanced = mor.StateSpace(plate(SIDE), across, across.T)
    assert_allclose(mor.dc_gain(balanced), 4 * gain, rtol=1e-9)
    assert mor.is_stable(balanced)


@pytest.mark.parametrize("pole", [1e-6, -1e-6])
def test_a_fast_pole_does_not_decide_about_a_slow_one(pole):
    heat = mor.load("example:convection-diffusion", side=SIDE)
    A = [[pole, 1, 0], [0, -1, 0], [0, 0, -1e13]]
    poles = mor.decompose(heat + mor.StateSpace(A, np.ones(3), np.ones(3))).unstable.poles
    assert_allclose(poles, [pole] * (pole > 0), rtol=1e-6)


@pytest.mark.parametrize(("alpha", "kept", "method"), [(0, 2, "hinf"), (0.5, 1, "bt")])
def test_a_free_beam_keeps_its_rigid_modes(alpha, kept, method):
    G = beam([0.004] * 500, alpha, 1e-5, clamped=False)
    result = mor.reduce(G, 8, method=method)
    assert list(mor.decompose(G).marginal) == [0] * kept
    assert np.count_nonzero(result.model.poles == 0) == kept
    assert not result.stable
    assert not mor.is_stable(G)
    assert_allclose(frequencies(result.model), FREE, rtol=5e-3)
    assert_true_error(G, result, FREE)
    assert mor.dc_gain(G).item() == np.inf


def test_a_free_beam_in_micrometres_and_in_first_order_form():
    units = {"bending": 7000e-24, "line_mass": 7.85e-12}
    G = beam([4e-9] * 500, 0, 1e-11, clamped=False, **units).first_order()
    result = mor.reduce(mor.StateSpace(-G.A, -G.B, G.C, E=-G.E), 8, method="bt")
    assert np.count_nonzero(result.model.poles == 0) == 2
    assert_allclose(frequencies(result.model), 1e6 * FREE, rtol=1e-3)


@pytest.mark.parametrize("lengths", [[0.001] * 2000, [0.005] * 399 + [0.0049, 1e-4]])
def test_a_stiff_cantilever_keeps_its_lowest_modes(lengths):
    G = beam(lengths, 0, 1e-5)
    result = mor.reduce(G, 6, method="bt")
    assert result.stable
    assert_allclose(frequencies(result.model), CLAMPED, rtol=5e-3)
    assert_true_error(G, result, frequencies(result.model))
    assert_allclose(mor.dc_gain(G), tip_response(G, 0).real, rtol=1e-9)
    assert_allclose(result.model.C, G.first_order().C @ result.V, rtol=1e-6)


def test_a_damper_at_the_tip_of_a_free_beam():
    free = beam([0.005] * 400, 0, 1e-6, clamped=False)
    damper = scipy.sparse.csc_array(free.B) @ scipy.sparse.csc_array(free.C)
    G = mor.SecondOrder(free.M, free.D + 20 * damper, free.K, free.B, free.C)
    result = mor.reduce(G, 8, method="bt")
    assert list(mor.decompose(G).marginal) == [0]
    assert_true_error(G, result, FREE)


@pytest.mark.parametrize("clamped", [True, False])
def test_rotations_without_mass(clamped):
    consistent = beam([0.005] * 400, 0, 1e-5, clamped)
    masses = np.tile([7.85 * 0.005, 0], consistent.states // 4)
    masses[[-2] if clamped else [0, -2]] /= 2
    M = scipy.sparse.diags_array(masses)
    G = mor.SecondOrder(M, consistent.D, consistent.K, consistent.B, consistent.C)
    result = mor.reduce(G, 6 if clamped else 8, method="bt")
    assert result.stable == clamped
    assert_allclose(frequencies(result.model), CLAMPED if clamped else FREE, rtol=1e-3)
    assert_true_error(G, result, frequencies(result.model))


def test_an_undamped_structure_is_refused_with_a_remedy():
    G = beam([0.005] * 400, 0, 0)
    assert not mor.is_stable(G)
    with pytest.raises(mor.NotApplicableError, match=r"no damping.*26\.25 rad/s"):
        mor.reduce(G, 6)
    assert mor.reduce(G, 6, method="prima", verify=False).order <= 6


def test_samples_are_true_at_a_sharp_resonance_of_a_stiff_model():
    G = beam([0.002] * 1000, 1e-4, 0)
    for form in (G, G.first_order()):
        assert_allclose(true_response(form, CLAMPED[:1]), tip_response(G, CLAMPED[0]), rtol=1e-8)


def test_solves_that_do_not_converge_get_a_notice():
    G = mor.StateSpace(plate(SIDE), CORNER, CORNER.T)
    with collect_notices() as notices:
        true_response(G, np.array([1e-40]))
    assert [notice.code for notice in notices] == [Code.ROUNDING]


@pytest.mark.parametrize("solver", ["adi", "extended-krylov"])
def test_loose_gramians_give_no_false_lower_bound(solver):
    poles = np.geomspace(1, 10, 5)
    root = np.sqrt(poles)
    values = np.linalg.eigvalsh(np.outer(root, root) / np.add.outer(poles, poles))[::-1]
    A = scipy.sparse.diags_array(-np.repeat(poles, 400))
    ports = np.repeat(root, 400) / 20
    loose = {"lyapunov": solver, "lyapunov.tolerance": 1e-2}
    for order in (1, 2, 3):
        result = mor.reduce(mor.StateSpace(A, ports, ports), order, method="bt", **loose)
        assert (result.lower_bound or 0) <= values[order]
        assert solver == "adi" or result.lower_bound is None
