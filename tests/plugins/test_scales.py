"""Extreme gains and time scales, and poles that span many decades."""

import numpy as np
import pytest
import scipy.linalg

import mor_core as mor
from mor_core.testing import direct_response
from tests.support import PLAIN_METHODS, peak

A = scipy.linalg.block_diag([[-1, 3], [-3, -0.5]], -2, [[-5, 1], [-1, -10]])
B = np.array([[0.3], [0.15], [0.3], [0.6], [0.3]])
W = np.geomspace(0.01, 100, 40)
SET_BY_THE_GAIN = {"lqg-bt", "hinf-bt", "bounded-real-bt"}


@pytest.mark.parametrize("name", sorted(set(PLAIN_METHODS) - SET_BY_THE_GAIN))
def test_a_scaled_system_gives_the_scaled_model(name):
    def reduced(root, speed):
        port = root * np.sqrt(speed) * B
        result = mor.reduce(mor.StateSpace(speed * A, port, port.T, 0.05 * root**2), 2, method=name)
        return direct_response(result.model, speed * W) / root**2, result.error / root**2

    expected, error = reduced(1.0, 1.0)
    for root, speed in (1e90, 4.0**20), (1e-90, 4.0**-20):
        values, scaled_error = reduced(root, speed)
        assert peak(values - expected) <= 0.03 * error
        assert scaled_error == pytest.approx(error, rel=0.01)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("hankel", {}), ("irka", {"start": "spread"}), ("prd", {"match_dc": True, "effort": 3})],
)
def test_a_scaled_two_port_gives_the_scaled_model(name, settings):
    def reduced(root):
        port = root * np.hstack([B, np.cos(9 * B[::-1])])
        model = mor.reduce(mor.StateSpace(A, port, port.T), 2, method=name, **settings).model
        return direct_response(model, W) / root**2

    expected = reduced(1.0)
    for root in 1e90, 1e-90:
        assert peak(reduced(root) - expected) <= 1e-4 * peak(expected)


@pytest.mark.parametrize("name", ["lqg-bt", "hinf-bt"])
def test_closed_loop_balancing_names_a_gain_that_it_cannot_take(name):
    with pytest.raises(mor.NotApplicableError, match="depends on the gain"):
        mor.reduce(mor.StateSpace(A, 1e90 * B, 1e90 * B.T), 2, method=name)


def resonances(speeds, peaks, damping):
    A = scipy.linalg.block_diag(*(w * np.array([[-damping, 1], [-1, -damping]]) for w in speeds))
    port = np.sqrt(damping * speeds * peaks).repeat(2)
    return mor.StateSpace(A, port, port)


@pytest.mark.parametrize("name", ["hinf", "hankel", "spa", "bt", "modal"])
def test_resonances_over_twelve_decades_are_all_kept(name):
    speeds, peaks = np.logspace(0, 12, 5), np.array([1, 0.01, 0.9, 0.008, 0.8])
    system = resonances(speeds, peaks, 0.02)
    model = mor.reduce(system, 6, method=name).model
    w = np.outer(speeds, np.linspace(0.9, 1.1, 41)).ravel()
    error = peak(direct_response(system, w) - direct_response(model, w))
    assert error <= (0.0055 if name == "hinf" else 0.0125)  # The least is half the dropped peak.
