"""Extended arithmetic and what is built on it, against exact fractions and closed forms."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose

from mor_core.linalg import schur_eigenvalues, triangular_sylvester
from mor_core.linalg.decimal_schur import decimal_schur
from mor_core.linalg.decoupling import Piece
from mor_core.linalg.extended import RESOLUTION, Extended, congruence, product
from mor_core.linalg.refinement import solve_extended, transfer_value
from mor_core.linalg.working_copy import working_copy

exact = np.frompyfunc(Fraction, 1, 1)


def value(X):
    return exact(X.high) + exact(X.low)


def graded(rng, *shape):
    return rng.standard_normal(shape) * 10 ** rng.uniform(-9, 9, shape)


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("size", [1, 7, 300])
def test_each_entry_of_a_product_with_a_vector_has_26_digits(convert, size):
    rng = np.random.default_rng(size)
    M, x = graded(rng, 5, size), graded(rng, size, 1)
    M[2] = 0
    errors = (value(product(convert(M), x)) - exact(M) @ exact(x)).astype(float)
    assert np.all(np.abs(errors) <= RESOLUTION * np.abs(M) @ np.abs(x))


def test_complex_arithmetic_keeps_what_a_double_loses():
    tiny = 2.0**-70
    z = Extended(1 + 1j) + tiny
    assert ((z * z) - 2j).high == 2 * tiny * (1 + 1j)
    M = Extended(np.array([[1j]])) + tiny
    assert ((M @ M) + 1.0).high.item() == pytest.approx(2j * tiny, rel=1e-15, abs=0)


def test_an_extended_solve_gives_the_integer_inverse_of_a_pascal_matrix():
    inverse = solve_extended(scipy.linalg.pascal(10).astype(float), np.eye(10))
    assert np.abs((value(inverse) - scipy.linalg.invpascal(10)).astype(float)).max() < 1e-15


def test_a_solve_past_the_reach_of_doubles_knows_its_error():
    """The Pascal matrix of size 20 has the condition 2e21, and the corner 20 in its inverse."""
    P, first = scipy.linalg.pascal(20).astype(float), np.eye(20, 1)
    found = transfer_value([P], first, [first.T], Extended(0j))
    assert abs(np.linalg.inv(P)[0, 0] - 20) > 0.1
    assert abs(found.values.high.item() - 20) <= 10 * found.errors.item() + 1e-14 < 1e-4


def test_at_a_pole_no_value_is_claimed():
    ones = np.ones((2, 1))
    found = transfer_value([np.zeros((2, 2)), np.eye(2)], ones, [ones.T], Extended(0j))
    assert found.errors.item() == np.inf


@pytest.mark.parametrize("seed", range(4))
def test_the_decimal_schur_form_is_orthogonal_and_triangular_to_30_digits(seed):
    A = np.random.default_rng(seed).standard_normal((7, 7)) if seed else np.roll(np.eye(7), 1, 0)
    T, Z = map(value, decimal_schur(Extended(A)))
    assert np.abs((Z @ T @ Z.T - exact(A)).astype(float)).max() < 1e-29
    assert np.abs((Z.T @ Z).astype(float) - np.eye(7)).max() < 1e-29
    assert not np.tril(T, -2).any()


def test_a_working_copy_has_every_pole_to_its_own_digits():
    """A Hadamard similarity of these powers of two is exact. LAPACK has the slowest to 1e-3."""
    poles = -(2.0 ** np.arange(0, 48, 3))
    H = scipy.linalg.hadamard(16) / 4
    ones = np.ones((16, 1))
    copy = working_copy(H @ np.diag(poles) @ H, None, ones, ones.T, discrete=False)
    assert_allclose(np.sort(schur_eigenvalues(copy.form.A).real), np.sort(poles), rtol=1e-11)
    assert_allclose(copy.bases.W.T @ copy.bases.V, np.eye(16), atol=1e-12)


def test_slow_poles_keep_their_sylvester_solution_beside_a_fast_one():
    poles = np.array([-1e16, -1e-3, -2e-3])
    X = triangular_sylvester(np.diag(poles), np.diag(poles), np.ones((3, 3)))
    assert_allclose(X, 1 / np.add.outer(poles, poles), rtol=1e-14)


def test_interleaved_poles_are_split_with_their_blocks_untouched():
    rng = np.random.default_rng(0)
    T = scipy.linalg.schur(rng.standard_normal((9, 9)))[0]
    B, C, poles = rng.standard_normal((9, 2)), rng.standard_normal((1, 9)), schur_eigenvalues(T)
    pieces = Piece.whole(T, B, C).split(poles.real < 0)
    total = sum(p.C @ np.linalg.solve(1j * np.eye(len(p.T)) - p.T, p.B) for p in pieces)
    assert_allclose(total, C @ np.linalg.solve(1j * np.eye(9) - T, B))
    assert np.diag(pieces[0].T).tolist() == poles.real[poles.real < 0].tolist()


@pytest.mark.parametrize("scattered", [False, True])
def test_a_congruence_in_blocks_is_exact_for_integers(monkeypatch, scattered):
    monkeypatch.setattr("mor_core.linalg.extended.BLOCK_ROWS", 4)
    rng, n = np.random.default_rng(0), 203
    distances = np.abs(np.subtract.outer(range(n), range(n)))
    pattern = rng.random((n, n)) < 0.3 if scattered else distances < 3
    pattern[8:20] = False
    M, V = rng.integers(2**22, size=(n, n)) * pattern, rng.integers(2**22, size=(n, 3))
    found = congruence(scipy.sparse.csc_array(M.astype(float)), V.astype(float))
    whole = np.frompyfunc(int, 1, 1)
    assert np.array_equal(whole(found.high) + whole(found.low), whole(V).T @ whole(M) @ whole(V))
