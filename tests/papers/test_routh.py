"""The examples of the two Routh papers, with the figures recomputed in 60-digit arithmetic."""

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

import mor_core as mor
from mor_plugins.routh import impulse_energies, kernel_energies, step_down

ROOTS = [2.04, 18.3, 50.13, 95.15, 148.85, 205.16, 257.21, 298.03, 320.97, 404.16]
FIRST = [1, 35, 291, 1093, 1700], [1, 9, 66, 294, 1029, 2541, 4684, 5856, 4620, 1700]
SECOND = [540.70748e17], np.poly(np.negative(ROOTS))
UNIT_GAIN = [np.prod(ROOTS)], SECOND[1]
A, B = {"method": "routh-l2"}, {"method": "routh-l2-step"}

TABLE = [
    (
        FIRST,
        A,
        [0.139922763, -0.802154866, 1.85543354],
        [1, 1.64124668, 3.30769231, 1.86007958],
        0.0184446,
    ),
    (
        FIRST,
        B | {"pole": -5.2},
        [0.0724139385, -3.17803452, 5.89333333],
        [1, 6.52482155, 8.02240539, 5.89333333],
        0.0662265,
    ),
    (FIRST, B, [0.103441, -3.288068, 6.052985], [1, 6.665691, 8.209032, 6.052985], 0.0661573),
    (SECOND, A, [-0.668725676, 23.2918004], [1, 13.0793282, 23.6262419], 0.00815859),
    (UNIT_GAIN, A, [-0.668775736, 23.293544], [1, 13.0793282, 23.6262419], 0.00815981),
    (
        SECOND,
        B | {"pole": -19.1},
        [-0.352092459, 34.4992827],
        [1, 20.9063804, 34.5018652],
        0.0398491,
    ),
    (
        UNIT_GAIN,
        B | {"pole": -19.1},
        [-0.352118816, 34.5018652],
        [1, 20.9063804, 34.5018652],
        0.0398550,
    ),
    (SECOND, B, [-0.382191, 34.934881], [1, 21.147543, 34.937497], 0.0398306),
]


def six_digits(value):
    return pytest.approx(value, abs=0.5e-5 * 10 ** np.floor(np.log10(abs(value))))


def stepped_to(polynomial, degree):
    while len(polynomial) > degree + 1:
        polynomial, _ = step_down(polynomial)
    return polynomial


@pytest.mark.parametrize(("example", "settings", "numerator", "denominator", "error"), TABLE)
def test_reduced_models(example, settings, numerator, denominator, error):
    system = mor.TransferFunction(*example)
    model = mor.reduce(system, len(numerator), **settings).model
    top, bottom = scipy.signal.ss2tf(model.A, model.B, model.C, model.D)
    assert top[0].tolist() == [pytest.approx(0, abs=1e-12), *map(six_digits, numerator)]
    assert bottom.tolist() == list(map(six_digits, denominator))
    assert mor.h2_norm(system - model) ** 2 == six_digits(error)


@pytest.mark.parametrize(
    ("example", "order", "pole"), [(FIRST, 3, -5.340869), (SECOND, 2, -19.341163)]
)
def test_best_auxiliary_pole(example, order, pole):
    model = mor.reduce(mor.TransferFunction(*example), order, **B).model
    assert model.poles.real.min() == pytest.approx(pole, rel=1e-6)


@pytest.mark.parametrize(
    ("example", "order", "error"), [(FIRST, 3, 0.0158446), (SECOND, 2, 0.00743449)]
)
def test_balanced_truncation_for_comparison(example, order, error):
    system = mor.TransferFunction(*example)
    model = mor.reduce(system, order, method="bt").model
    assert mor.h2_norm(system - model) ** 2 == six_digits(error)


def test_energies_of_the_examples():
    assert impulse_energies(*FIRST)[0] == pytest.approx(0.470518374, rel=1e-8)
    assert impulse_energies(*SECOND)[0] == pytest.approx(0.903054981, rel=1e-8)


def test_only_the_unscaled_polynomial_keeps_the_energies():
    third = stepped_to(FIRST[1], 3)
    assert_allclose(third, [913.939394, 1500, 3023.0303, 1700], rtol=1e-8)
    kept = [1.480037e-7, 1.677375e-7, 5.548240e-7]
    assert_allclose(kernel_energies(FIRST[1])[:3], kept, rtol=1e-6)
    assert_allclose(kernel_energies(third), kept, rtol=1e-6)
    assert_allclose(kernel_energies(third / third[0]), [0.1236253, 0.1401086, 0.4634362], rtol=1e-6)
    assert_allclose(stepped_to(SECOND[1], 2), [2.28875993e18, 2.99354423e19, 5.40747957e19], 1e-8)


def test_quartic():
    P = [1, 10, 35, 50, 24]
    lower = [stepped_to(P, degree).tolist() for degree in (3, 2, 1)]
    assert lower == [[10, 30, 50, 24], [30, 42, 24], [42, 24]]
    assert_allclose(kernel_energies(P), [1 / 2016, 1 / 2520, 1 / 504, 151 / 2520], rtol=1e-15)
