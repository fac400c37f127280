"""The modal fit, alone and as the default method's path for high orders."""

import numpy as np
import pytest

import mor_core as mor
from mor_core.certificates import spectrum
from mor_core.linalg.hamiltonian import reciprocal_crossings
from mor_core.verification import estimate
from tests.plugins.channels.circuits import gains, line
from tests.support import data, solved_error

EVERYWHERE = np.r_[np.linspace(0, 3e10, 6001), np.geomspace(3e10, 1e14, 300)]


def test_a_long_line_gets_a_passive_model_near_the_least_order():
    samples = line(10e-9, 400)
    result = mor.reduce(samples, tol=0.01, passive=True)
    errors = gains(result.model.response(samples.frequencies) - samples.values)
    assert errors.max() == pytest.approx(result.error)
    assert result.relative_error <= 0.01
    assert gains(result.model.response(EVERYWHERE)).max() <= 1
    # 20 turns of the phase in each direction take 80 states.
    assert 80 <= result.least_order <= result.order <= 1.15 * result.least_order
    assert errors[0] < 0.1 * result.error
    assert result.imposed == (
        "reciprocal",
        "no feedthrough across a delay",
        "close to the 0 Hz row",
    )


def test_an_impedance_is_made_positive_real():
    samples, unit = line(2e-9), np.eye(2)
    Z = 50 * np.linalg.solve(unit - samples.values, unit + samples.values)
    given = mor.Samples(samples.frequencies, Z, ports=mor.Ports("Z", (50.0, 50.0)))
    result = mor.reduce(given, tol=0.01, passive=True, method="channel-fit")
    values = result.model.response(EVERYWHERE)
    assert np.linalg.eigvalsh(values + values.conj().mT).min() >= 0
    assert result.order < 1.5 * result.least_order


def test_resonances_narrower_than_the_samples_are_left_to_the_other_starts():
    rng, w = np.random.default_rng(1), np.linspace(0.05, 10, 200)
    s, centres = 1j * w[:, None], np.linspace(0.73, 9.1, 12)
    shapes = rng.normal(size=(12, 3, 1))
    values = np.tensordot(s / (s * s + 0.01 * centres * s + centres**2), shapes * shapes.mT, 1)
    samples = mor.Samples(w, values, ports=mor.Ports("Z", (50.0,) * 3))
    result = mor.reduce(samples, tol=1e-3)
    assert (result.order, result.reciprocal) == (24, True)


def test_a_tolerance_below_the_noise_names_one_that_works():
    samples = line(10e-9, 600, first=1e7, noise=3e-3)
    with pytest.raises(mor.UnmetError, match="noise") as caught:
        mor.reduce(samples, tol=1e-3)
    advised = float(str(caught.value).split("tol: ")[1].split()[0])
    assert advised < 0.05
    floor = float(str(caught.value).split("noise floor is about ")[1].split(":")[0])
    noise = gains(samples.values - line(10e-9, 600, first=1e7).values).max()
    assert floor == pytest.approx(noise / gains(samples.values).max(), rel=0.3)
    assert mor.reduce(samples, tol=advised).order < 120


def test_a_tolerance_below_the_violation_names_one_that_works():
    samples = line(1e-9, 100)
    active = mor.Samples(samples.frequencies, 1.2 * samples.values, ports=samples.ports)
    with pytest.raises(mor.UnmetError, match=r"out of reach.*would work") as caught:
        mor.reduce(active, tol=1e-3, passive=True)
    advised = float(str(caught.value).split("A tol of ")[1].split()[0])
    assert advised < 2 * (1 - 1 / gains(active.values).max())
    assert mor.reduce(active, tol=advised, passive=True).passive


def test_the_squared_certificate_is_just_below_the_plain_one(monkeypatch):
    samples = line(3e-9, noise=1e-3)
    upper = -3e8 + 1j * np.linspace(5e8, 1.2e10, 10)
    proof = mor.Certificate(np.r_[upper, upper.conj()], samples.frequencies, np.ones(200))
    plain = proof.levels(samples.values, np.ones(200))
    monkeypatch.setattr(spectrum, "MANY_COLUMNS", 0)
    squared = proof.levels(samples.values, np.ones(200))
    assert np.all(squared < plain)
    assert squared == pytest.approx(plain, rel=1e-4)


def test_the_half_size_test_finds_where_a_resonance_crosses_a_level():
    """|1 / (s^2 + 0.1 s + 1)| = 2 where w^4 - 1.99 w^2 + 0.75 = 0."""
    A, B, C = np.array([[0, 1], [-1, -0.1]]), np.eye(2)[:, [1]], np.eye(2)[[0]]
    found = reciprocal_crossings(A, B, C, np.zeros((1, 1)), 2.0)
    assert found == pytest.approx(np.sort(np.roots([1, -1.99, 0.75])) ** 0.5)


def test_a_measured_cable():
    result = mor.reduce(data("touchstone/channels/cable.s2p"), tol=0.01, passive=True)
    assert 0.98 * 186 <= result.least_order <= result.order <= 195
    assert (result.passive, result.reciprocal) == (True, True)


def test_a_large_model_that_is_sampled_is_fitted_and_verified_once(monkeypatch):
    monkeypatch.setattr(estimate, "DENSE_ENOUGH", 100)
    model, steps = mor.load("example:ladder", sections=800), []
    request = {"band": (0, 2e11), "method": "channel-fit"}
    result = mor.reduce(model, tol=0.01, progress=lambda text, _: steps.append(text), **request)
    assert sum(text.startswith("Verifying") for text in steps) == 1
    assert result.least_order <= result.order <= 1.2 * result.least_order
    assert result.reciprocal
    error = solved_error(model, result.model, np.linspace(0, 2e11, 701))
    assert 0.8 * result.error < error < 1.01 * result.error


def test_the_power_plane_is_its_capacitance_at_low_frequencies():
    plane = mor.load("example:power-plane", ports=3)
    S, unit = plane.values[0], np.eye(3)
    capacitance = 4.3 * 8.854e-12 * 0.1 * 0.08 / 2e-4
    expected = 1 / (capacitance * (1j * plane.frequencies[0] + 4e8))
    assert np.linalg.solve(unit - S, unit + S)[0, 1] == pytest.approx(expected, rel=0.02)
    assert gains(plane.values).max() < 1


def test_the_backplane_is_passive_with_its_delay_and_its_resistance():
    facts = mor.info(samples := mor.load("example:backplane"))
    assert facts["passive"]
    assert facts["delays"]["1 to 3"] == pytest.approx(2e-9, rel=0.04)
    assert samples.values[0, 2, 0] == pytest.approx(100 / (101 + 2e-4 * 1e7**0.5))


def test_a_high_order_starts_with_no_pole_that_could_hide_between_samples(monkeypatch):
    from mor_plugins.channels import fitter, master

    truncation, starts = master.Master.truncation, []

    def with_a_spike(self, order):
        model, stable = truncation(self, order)
        narrow = np.abs(model.poles.imag) == np.sort(model.poles.imag)[-5]
        poles = np.where(narrow, 1j * model.poles.imag - 1e-9, model.poles)
        return model._replace(poles=poles), stable

    def unpolished(model, goal, *_):
        starts.append(model)
        return fitter.Polished(model, model.error(goal))

    monkeypatch.setattr(master.Master, "truncation", with_a_spike)
    monkeypatch.setattr(fitter, "polished", unpolished)
    monkeypatch.setattr(fitter, "MANY_STATES", 10)
    mor.reduce(line(2e-9, 200), 20, method="channel-fit", verify=False)
    assert -starts[0].poles.real.max() > 0.25 / 200
