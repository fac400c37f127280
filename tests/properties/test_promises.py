"""What each method promises beyond its declared capabilities."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.testing import direct_response, random_system, systems
from mor_plugins.routh import kernel_energies
from tests.support import METHODS, PLAIN_METHODS, peak, reaches_the_hankel_bound

W = np.r_[0, np.geomspace(1e-3, 1e3, 1500)]
orders = st.integers(1, 3)
scalar = systems("stable", min_states=5, max_channels=1)
general = systems("stable", "passive", min_states=5)


def usable(system, order):
    """Away from rounding, and from the ties at which a method may choose either way."""
    values = mor.hankel_singular_values(system)
    return values[order] > 1e-6 * values[0] and values[order] < 0.98 * values[order - 1]


@pytest.mark.parametrize(("method", "accuracy"), [("bt", 1e-6), ("hankel", 1e-4), ("hinf", 0.02)])
@given(scalar, orders, st.floats(-9, 9), st.integers(0, 99))
def test_the_error_does_not_depend_on_coordinates_or_time_unit(
    method, accuracy, system, order, decades, seed
):
    assume(usable(system, order))
    rng, speed = np.random.default_rng(seed), 10**decades
    T = np.linalg.qr(rng.standard_normal(system.A.shape))[0] * 10 ** rng.uniform(
        -4, 4, system.states
    )
    other = mor.StateSpace(speed * system.A @ T, speed * system.B, system.C @ T, system.D, E=T)
    for changed in (
        other,
        mor.StateSpace(np.linalg.solve(T, other.A), np.linalg.solve(T, other.B), other.C, other.D),
    ):
        assert mor.reduce(changed, order, method=method).error == pytest.approx(
            mor.reduce(system, order, method=method).error, rel=accuracy
        )


@given(systems(min_states=4), orders)
def test_hinf_is_never_worse_than_its_starts(system, order):
    errors = [
        mor.reduce(system, order, method=method).error for method in ("hinf", "bt", "spa", "hankel")
    ]
    assert errors[0] <= min(errors) * (1 + 1e-3) + 1e-9 * mor.hinf_norm(system)


@given(scalar, orders, st.booleans())
def test_no_method_beats_the_lower_bound(system, order, weighted):
    weight = mor.TransferFunction([1, 3], [1, 0.3]) if weighted else None
    assume(usable(system, order))
    best = mor.reduce(system, order, weight_out=weight)
    bound = best.lower_bound
    # The weight is at least 1 everywhere, so the Hankel bound holds under it too.
    assert reaches_the_hankel_bound(best, system)
    for result in mor.compare(system, order, weight_out=weight).results:
        assert result.error >= bound or not result.stable


@given(general, orders)
def test_the_hankel_norm_of_the_error_is_the_least_possible(system, order):
    assume(usable(system, order))
    error = system - mor.reduce(system, order, method="hankel").model
    assert mor.hankel_singular_values(error)[0] == pytest.approx(
        mor.hankel_singular_values(system)[order], rel=1e-6
    )


@given(scalar, orders)
def test_so_is_the_weighted_one(system, order):
    weight = mor.TransferFunction([1, -3], [1, -0.5])
    result = mor.reduce(system, order, method="weighted-hankel", weight_in=weight)
    weighted = mor.hankel_singular_values((system - result.model) * weight)[0]
    assert weighted == pytest.approx(
        mor.hankel_singular_values(system * weight)[order], rel=1e-5, abs=1e-10
    )
    assert weighted <= result.error_bound


def coprime_factors(system, beta):
    A, B, C = system.A, system.B, beta * system.C
    F = -B.T @ scipy.linalg.solve_continuous_are(A, B, C.T @ C, np.eye(system.inputs))
    return direct_response(
        mor.StateSpace(A + B @ F, B, np.vstack([C, F]), np.eye(len(C) + len(F), len(F), -len(C))), W
    )


@pytest.mark.parametrize("method", ["lqg-bt", "hinf-bt"])
@given(general, orders, st.sampled_from([0.0, 0.5]))
def test_the_coprime_factor_bound(method, system, order, shift):
    system = system.replace(A=system.A + shift * np.eye(system.states))
    result = mor.reduce(system, order, method=method)
    beta = np.sqrt(1 - result.level**-2) if method == "hinf-bt" else 1.0
    assert (
        peak(coprime_factors(system, beta) - coprime_factors(result.model, beta))
        <= result.error_bound * (1 + 1e-5) + 1e-7
    )


@given(systems("passive", min_states=5), orders)
def test_stochastic_balancing_keeps_minimum_phase_and_its_relative_bound(system, order):
    system = system.replace(D=np.eye(system.inputs))
    result = mor.reduce(system, order, method="stochastic-bt")
    model, G = result.model, direct_response(system, W)
    assert np.linalg.eigvals(model.A - model.B @ model.C).real.max() < 0
    assert peak(np.linalg.solve(G, G - model.response(W))) <= result.error_bound * (1 + 1e-6)


@given(systems("passive", min_states=5), orders)
def test_the_positive_real_bound(system, order):
    system = system.replace(D=np.eye(system.inputs))
    result = mor.reduce(system, order, method="positive-real-bt")
    full, reduced = (np.linalg.inv(G.response(W) + system.D) for G in (system, result.model))
    assert peak(full - reduced) <= result.error_bound * (1 + 1e-6)


RESONANT = mor.TransferFunction([1, 0.2, 4], [1, 0.2, 1])
EMPHASES = {
    "weighted-bt": {"weight_in": RESONANT, "weight_out": RESONANT},
    "band-bt": {"band": (0.5, 2)},
}


@pytest.mark.parametrize("method", EMPHASES)
@given(general, orders)
def test_the_stable_variants_are_stable_and_bounded(method, system, order):
    """Theory gives a bound if |A P + P A'| spans B, as it does with a port for each state."""
    result = mor.reduce(system, order, method=method, variant="stable", **EMPHASES[method])
    assert result.stable
    assert result.error_bound is None or result.error <= result.error_bound * (1 + 1e-6)
    unit = np.eye(system.states)
    wide = mor.StateSpace(system.A, unit, unit)
    result = mor.reduce(wide, order, method=method, variant="stable", **EMPHASES[method])
    assert result.error <= result.error_bound * (1 + 1e-6)


@pytest.mark.parametrize("method", EMPHASES)
def test_the_stable_variants_keep_the_mode_that_counts(method):
    """Plain balancing keeps the mode at 30 rad/s, which is three times as high."""
    system = mor.TransferFunction([1], [1, 0.1, 1]) + mor.TransferFunction([2700], [1, 3, 900])
    result = mor.reduce(system, 2, method=method, variant="stable", **EMPHASES[method])
    assert np.abs(result.model.poles) == pytest.approx(1, rel=0.1)
    assert result.error < 0.5 * mor.reduce(system, 2, method="bt", **EMPHASES[method]).error


@pytest.mark.parametrize("process", ["arnoldi", "lanczos"])
@given(
    systems("stable", "discrete", min_states=7),
    st.integers(1, 2),
    st.sampled_from([1.5, 3.0, np.inf]),
)
def test_pade_matches_its_moments(process, system, blocks, point):
    order = blocks * max(system.shape)
    model = mor.reduce(
        system, order, method="pade", point=point, process=process, verify=False
    ).model
    count = order // system.inputs + order // system.outputs
    full, reduced = (
        mor.moments(G, count, point) if point < np.inf else mor.markov_parameters(G, count + 1)
        for G in (system, model)
    )
    for a, b in zip(full, reduced):
        assert_allclose(b, a, atol=1e-6 * np.abs(a).max() + 1e-12)


@given(systems("stable", min_states=8, max_states=10, max_channels=1), st.booleans())
def test_rational_krylov_matches_each_point_to_its_multiplicity(system, two_sided):
    options = {"points": [0.5, 2j], "multiplicities": [2, 1], "two_sided": two_sided}
    model = mor.reduce(system, method="rational-krylov", verify=False, **options).model
    for point, count in (0.5, 2), (2j, 1), (-2j, 1):
        assert_allclose(
            *(mor.moments(G, count * (1 + two_sided), point) for G in (model, system)), rtol=1e-6
        )


@given(systems("passive", min_states=6), st.integers(1, 2))
def test_prima_is_passive_and_matches_block_moments(system, blocks):
    result = mor.reduce(system, blocks * system.inputs, method="prima")
    assert result.passive
    assert_allclose(
        mor.moments(result.model, blocks), mor.moments(system, blocks), rtol=1e-6, atol=1e-9
    )


@given(systems("stable", "discrete", "lightly-damped", min_states=6), st.sampled_from([2, 4]))
def test_irka_interpolates_tangentially_at_its_mirrored_poles(system, order):
    result = mor.reduce(system, order, method="irka", tolerance=1e-10, max_iterations=400)
    assume(result.stable and not result.notices)
    model, size = result.model, mor.hinf_norm(system)
    poles, X = np.linalg.eig(model.A)
    for pole, c, b in zip(poles, (model.C @ X).T, np.linalg.solve(X, model.B)):
        mirror, c, b = (
            1 / pole if system.dt else -pole,
            c / np.linalg.norm(c),
            b / np.linalg.norm(b),
        )
        value, slope = mor.moments(system - model, 2, mirror)
        assert (
            np.abs([*(value @ b), *(c @ value), c @ slope @ b * abs(pole.real)]).max() < 1e-5 * size
        )


@pytest.mark.parametrize("method", ["routh", "routh-l2"])
@given(scalar, orders)
def test_routh_denominators_keep_the_kernel_energies(method, system, order):
    full, reduced = (np.poly(G.A) for G in (system, mor.reduce(system, order, method=method).model))
    assert_allclose(
        kernel_energies(reduced / reduced[-1]), kernel_energies(full / full[-1])[:order], rtol=1e-7
    )


@given(scalar, orders)
def test_routh_l2_interpolates_at_its_mirrored_poles(system, order):
    model = mor.reduce(system, order, method="routh-l2").model
    assert_allclose(model(-model.poles), system(-model.poles), rtol=1e-7, atol=1e-10)


@given(systems("stable", "lightly-damped", "discrete", min_states=6), st.sampled_from([2, 4]))
def test_modal_methods_keep_poles_of_the_system(system, order):
    for method in ("modal", "dominant-poles"):
        poles = mor.reduce(system, order, method=method).model.poles
        assert len(poles) >= order - 1
        assert np.abs(poles[:, None] - system.poles).min(axis=1).max() < 1e-7


@pytest.mark.parametrize("method", PLAIN_METHODS)
def test_every_method_takes_e_and_d_and_discrete_time(method):
    G = random_system("passive", 6) * 0.01
    E = np.diag(np.arange(1.0, 7))
    for system in (
        G.replace(A=E @ G.A @ E, B=E @ G.B, C=G.C @ E, E=E @ E),
        mor.Frame(0.5).backward(G),
    ):
        result = mor.reduce(system, 2, method=method)
        assert (result.model.E, result.model.dt, result.order <= 2) == (None, system.dt, True)
        assert result.stable or mor.Feature.STABLE not in METHODS[method].capabilities.promises
