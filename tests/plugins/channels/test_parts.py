"""The shortcuts inside the modal fit, each beside the plain computation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mor_core.kit import basis_values
from mor_plugins.channels.clipping import above_radius, below_floor
from mor_plugins.channels.poles import _products, cascade


def random_values(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def test_weighted_products_of_the_basis():
    upper = -0.02 + 1j * np.linspace(0.1, 0.9, 7)
    poles, w, h = np.r_[-0.5, upper, upper.conj()], np.linspace(0, 1, 90), random_values(90)
    V = basis_values(poles, w)
    assert_allclose(_products(*cascade(poles), V, h), (V.conj().T * h @ V).real, atol=1e-9)


@pytest.mark.parametrize("shape", [(3, 3), (2, 4), (4, 2)])
def test_singular_values_are_clipped_at_the_radius(shape):
    values = random_values(200, *shape)
    U, sizes, Vt = np.linalg.svd(values, full_matrices=False)
    assert 20 < np.count_nonzero(sizes[:, 0] > 3.5) < 180
    assert_allclose(above_radius(values, 3.5), U * (sizes - 3.5).clip(0)[:, None] @ Vt, atol=1e-12)


def test_the_hermitian_part_is_clipped_at_the_floor():
    values = random_values(200, 3, 3)
    sizes, V = np.linalg.eigh((values + values.conj().mT) / 2)
    expected = V * (sizes + 2).clip(max=0)[:, None] @ V.conj().mT
    assert 20 < np.count_nonzero(sizes[:, 0] < -2) < 180
    assert_allclose(below_floor(values, -2.0), expected, atol=1e-12)
