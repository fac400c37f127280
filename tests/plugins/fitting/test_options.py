"""The papers' variants: bisection, the tie break, the split numerator, and Theorem 3.2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.kit import Coefficients, Monomials, RationalBasis
from tests.support import ROOT

G = mor.TransferFunction([1, 6, 14, 9, 5], [1, 3, 12, 14, 20, 6])
FAMILY = mor.AffineSystem(
    [np.diag([-1.0, -4, -9]), -np.eye(3)], np.ones(3), np.ones(3), parameters={"p": (0, 2)}
)


@pytest.mark.parametrize(
    ("method", "solver"), [("qco", "ipm"), ("shmr", "cvxopt"), ("prd", "scs"), ("qco", "ellipsoid")]
)
def test_bisection_finds_the_level_of_dinkelbachs_iteration(method, solver):
    def levels(iteration):
        tried = []
        result = mor.reduce(
            G,
            2,
            method=method,
            solver=solver,
            iteration=iteration,
            progress=lambda text, _: tried.append(text),
        )
        return result.level, [float(text.split()[1]) for text in tried if text.startswith("Level")]

    (newton, others), (bisected, tried) = levels("dinkelbach"), levels("bisection")
    assert bisected == pytest.approx(newton, rel=0.01)
    assert len(tried) > len(others)


def test_bisection_over_a_parameter():
    levels = [
        mor.reduce(FAMILY, 1, method="param-qco", degree=1, smoothing=0, iteration=name).level
        for name in ("dinkelbach", "bisection")
    ]
    assert levels[0] != levels[1] == pytest.approx(levels[0], rel=0.06)


def test_the_tie_break_trades_level_for_a_small_denominator():
    free, priced = (mor.reduce(G, 2, method="shmr", tie_break=price).level for price in (0, 10))
    assert free < 0.99 * priced


def test_the_bound_of_a_positive_real_relaxation():
    result = mor.reduce(G, 2, method="qco", passive=True)
    assert result.error < result.error_bound == pytest.approx(5 * result.level)
    assert mor.reduce(G, 2, method="shmr", passive=True).error_bound is None
    assert mor.reduce(G * 0.3, 2, method="qco", passivity="bounded-real").error_bound is None


def test_the_split_leaves_an_antistable_part_that_vanishes_at_the_origin_of_z():
    """With f = sqrt(2) / (s + 1): (1 + 3 f + 5 f~) / 1, where f~ is sqrt(2) / 2 at s = -1."""
    basis = RationalBasis.from_poles(np.array([-1.0 + 0j]))
    b, a = np.array([[[3.0, 1, 5]]]), np.array([[[0.0, 1, 0]]])
    split = Coefficients(basis, Monomials.affine(0), b, a, np.ones(1), split=1.0).model(np.zeros(0))
    s = 1j * np.array([0, 0.3, 4])
    assert_allclose(split(s).ravel(), 1 + 5 * 2**-0.5 + 3 * 2**0.5 / (s + 1))


@pytest.mark.parametrize("denominator", ["scalar", "matrix"])
def test_a_split_family_is_close_and_is_stored_as_such(folder, denominator):
    family = mor.AffineSystem(
        FAMILY.matrices["A"], np.eye(3, 2) + 1, np.eye(2, 3) + 1, parameters={"p": (0, 2)}
    )
    options = {"method": "param-qco", "degree": 1, "denominator": denominator}
    refit, split = (mor.reduce(family, 2, numerator=name, **options) for name in ("refit", "split"))
    assert refit.error != split.error < 3 * split.level
    mor.save(split, "m.npz")
    assert_allclose(mor.load("m.npz").at(p=0.7)(1j), split.model.at(p=0.7)(1j))
    assert "numerator" not in np.load("m.npz")


def test_stored_split_family():
    """A fit of 1 / (s + 1 + p)."""
    family = mor.load(ROOT / "tests/fixtures/split-1.npz")
    assert family.coefficients.split
    assert family.at(p=0.7)(1j).item() == pytest.approx(1 / (1j + 1.7), rel=1e-3)
