"""Sootla, "Semidefinite Hankel-type model reduction based on frequency response matching"."""

import numpy as np
import pytest

import mor_core as mor
from tests.support import accuracy_row

SHMR, QCO = (1.041, 1.098, 1.355), (1.072, 1.241, 1.387)


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize(("method", "published"), [("hinf", SHMR), ("shmr", SHMR), ("qco", QCO)])
def test_table_one(method, published, column):
    row, G = accuracy_row(column)
    result = mor.reduce(G, row["order"], method=method, certify=False)
    assert result.stable
    assert 1 <= result.error / row["sigma"] <= published[column]


def all_pass(angles, w):
    poles = 0.96 * np.exp(1j * np.r_[angles, np.negative(angles)])
    z = np.exp(1j * w)[:, None]
    return np.prod((1 - poles.conj() * z) / (z - poles), axis=1)


@pytest.mark.parametrize("noise", [0, 1e-6])
@pytest.mark.parametrize("last", [(3.1, 3.11, 3.14), (1.57, 1.57, 1.57)])
def test_the_all_pass_systems_are_recovered_from_samples(last, noise):
    angles, w, fine = (
        (0.11, 0.13, 0.14, *last),
        np.linspace(0, np.pi, 600),
        np.linspace(0, np.pi, 9001),
    )
    values = all_pass(angles, w) + noise * np.random.default_rng(0).standard_normal(len(w))
    result = mor.reduce(mor.Samples(w, values, dt=1), 12, method="shmr")
    assert result.stable
    assert np.abs(result.model.response(fine).ravel() - all_pass(angles, fine)).max() < 1e-4
