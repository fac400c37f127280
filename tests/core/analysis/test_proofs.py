"""Proofs by Cholesky, on matrices whose definiteness is known in closed form."""

import numpy as np
import pytest
import scipy.sparse

import mor_core as mor
from mor_core.kit import EPS, has_circuit_form
from mor_core.linalg.fill import envelope_counts, factor_counts
from tests.structures import beam, plate


@pytest.mark.parametrize("convert", [scipy.sparse.csc_array, lambda M: M.toarray()])
def test_a_singular_matrix_is_never_proved_definite(convert):
    rng = np.random.default_rng(0)
    for side in range(2, 14):
        S = scipy.sparse.diags_array(10 ** rng.uniform(-8, 8, side**2))
        for A in (plate(side), rng.uniform() * plate(side), S @ plate(side) @ S):
            assert not mor.Pencil(convert(A)).dissipative
        leaky = plate(side) - 1e-11 * scipy.sparse.eye_array(side**2)
        assert mor.Pencil(convert(S @ leaky @ S)).dissipative


def test_the_rounding_of_a_skew_part_counts():
    assert not mor.Pencil(np.array([[-EPS, 1], [-1, -EPS]])).dissipative
    assert mor.Pencil(np.array([[-1e-12, 1], [-1, -1e-12]])).dissipative


@pytest.mark.parametrize("elements", [500, 1000])
def test_a_fine_beam_is_proved_stable_only_when_clamped(elements):
    for clamped in (True, False):
        assert beam([2 / elements] * elements, 0.5, 1e-5, clamped).definite == clamped


def test_the_counts_are_those_of_a_factor():
    rng = np.random.default_rng(0)
    M = scipy.sparse.random_array((60, 60), density=0.03, rng=rng)
    M, order = (M + M.T + 9 * scipy.sparse.eye_array(60)).tocsc(), rng.permutation(60)
    permuted = M.toarray()[np.ix_(order, order)]
    filled = np.tril(np.linalg.cholesky(permuted), -1) != 0
    for axis, exact, bound in zip((1, 0), factor_counts(M, order), envelope_counts(permuted)):
        assert np.array_equal(exact[order], filled.sum(axis=axis))
        assert np.all(bound >= exact[order])


def test_a_large_entry_hides_no_asymmetry():
    assert not mor.Pencil(np.array([[-1e18, 0, 0], [0, -1, 5], [0, 0, -1]])).symmetric


@pytest.mark.parametrize(
    ("changes", "passive"),
    [
        ({}, True),
        ({"A": [[0, 1e15], [-1e15, 0]]}, True),
        ({"A": [[-0.3, 0.3], [0.3, -0.3]], "E": np.diag([1e-12, 0])}, True),
        ({"A": np.diag([10, -1e15])}, False),
        ({"A": [[-1, 1e3], [1e3, -1e-40]]}, False),
        ({"E": np.diag([-1e-18, 1])}, False),
        ({"B": [1e-20, 1], "C": [-1e-20, 1]}, False),
    ],
)
def test_the_circuit_form_is_judged_row_by_row(changes, passive):
    matrices = {"A": np.diag([-1e-30, -1e15]), "B": [1, 1], "C": [1, 1]} | changes
    assert has_circuit_form(mor.StateSpace(**matrices)) == passive


def test_a_family_of_insulated_plates_is_not_proved_stable():
    for side in range(2, 9):
        A, B = plate(side).toarray(), np.eye(side**2, 1)
        for k in (1, 3, 5):
            family = mor.AffineSystem([0 * A, A], B, B.T, parameters={"k": (k, 2 * k)})
            assert not family.is_provably_stable()


def test_terms_that_cancel_at_a_corner_prove_nothing():
    A = [[[-(0.1 + 0.2)]], [[0.3]]]  # The pole at k = 1 is the rounding of the sum.
    assert not mor.AffineSystem(A, [1], [1], parameters={"k": (0, 1)}).is_provably_stable()
