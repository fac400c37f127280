import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.certificates.denominator import has_positive_denominator
from mor_core.examples import example
from mor_core.parametric import Chebyshev, Monomials
from mor_core.parametric.rational import Coefficients
from mor_core.parametric.systems import parse_parameters
from mor_core.rational.basis import RationalBasis

W = np.linspace(0, 3, 7)
UNIT = np.array([[-1.0, 1.0]])


def affine(convert=np.asarray, **ranges):
    A = [convert(-np.diag(d)) for d in ([1.0, 2], [1.0, 0], [0.0, 1])]
    parameters = {"a": (0, 1), "b": (0, 2)} | ranges
    return mor.AffineSystem(A, np.eye(2), np.ones((2, 2)), parameters=parameters)


def exact(a, b):
    return np.stack([1 / (1j * W + 1 + a), 1 / (1j * W + 2 + b)], -1)[:, None].repeat(2, axis=1)


def samples():
    points = [(a, b) for a in (0, 0.5, 1) for b in (0, 2)]
    return mor.ParametricSamples("ab", points, [mor.Samples(W, exact(*p)) for p in points])


def restricted(system, text):
    return system.restricted(parse_parameters(text))


FORMS = {
    "dense": affine,
    "sparse": lambda: affine(scipy.sparse.csc_array),
    "samples": samples,
    "family": lambda: mor.ParametricFamily(affine().at, affine().parameters),
    "function": lambda: mor.ParametricFunction(
        lambda s, a, b: [[1 / (s + 1 + a), 1 / (s + 2 + b)]] * 2, affine().parameters
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_instances_and_channels(form):
    system = FORMS[form]()
    assert system.box.tolist() == [[0, 1], [0, 2]]
    assert "parameters=['a', 'b']" in repr(system)
    assert_allclose(system.at(a=0.5, b=2).response(W), exact(0.5, 2))
    channel = system.select([0, 1], [1, 0]).select(0, 0).at(a=0.5, b=2)
    assert_allclose(channel.response(W), exact(0.5, 2)[:, :1, 1:])


@pytest.mark.parametrize("form", FORMS)
def test_outside_the_range_is_refused(form):
    with pytest.raises(mor.InputError, match=r"a = 1\.1 is outside.*extrapolate"):
        FORMS[form]().at(a=1.1, b=0)


def test_extrapolation_on_request():
    assert_allclose(affine().at(a=3, b=0, extrapolate=True).response(W), exact(3, 0))


def test_tied_fixed_and_narrowed_parameters():
    for text in ("a=b=0:3", "p=0:3"):
        tied = restricted(affine(), text)
        assert_allclose(tied.at({text[0]: 3}).response(W), exact(3, 3))
        assert restricted(tied, text).parameters == {text[0]: (0, 3)}
    assert_allclose(restricted(affine(), "a=0.25").at(b=1).response(W), exact(0.25, 1))
    assert restricted(samples(), "a=0.4:1").parameters == {"a": (0.5, 1), "b": (0, 2)}
    assert parse_parameters({"a": (1, 2), "b": 3}) == {("a",): (1, 2), ("b",): (3, 3)}


def test_a_table_in_any_order():
    a, w = np.repeat([1.0, 0.0], len(W)), np.tile(W, 2)
    k = np.random.default_rng(0).permutation(len(w))
    system = mor.ParametricSamples.from_rows({"a": a[k]}, w[k], 1 / (1j * w + 1 + a)[k])
    assert_allclose(system.at(a=1).response(W).ravel(), 1 / (1j * W + 2))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: affine().at(a=0), "No value was given for b"),
        (lambda: affine().at(a=0, b=0, c=0), "parameter"),
        (lambda: affine().response(W), "Fix their values"),
        (lambda: affine(a=None).box, "range of a is not known"),
        (lambda: affine(a=(2, 1)), "low, high"),
        (lambda: affine(c=(0, 1)), "A has 3 matrices"),
        (lambda: mor.ParametricFamily(affine().at, {}), "at least one"),
        (lambda: restricted(affine(), "a=1,b=1"), "Every parameter is fixed"),
        (lambda: restricted(affine(), "a=0:1,c=0:1"), "parameter"),
        (lambda: restricted(samples(), "c=0:1"), "parameter"),
        (lambda: restricted(samples(), "a=1"), "Only affine"),
        (lambda: restricted(samples(), "a=0.1:0.2"), "No sample lies"),
        (lambda: parse_parameters("a=1:2:3"), "NAME=LOW:HIGH"),
        (lambda: samples().at(a=0.1, b=0), "no samples at"),
        (lambda: mor.ParametricSamples("a", [1, 2], samples().responses), "one row of values"),
        (lambda: Monomials.parse(["sin(a)"], ["a"]), "not a product"),
        (lambda: Chebyshev.over(np.array([[1.0, 100]]))(-np.ones((1, 1))), "must be positive"),
        (lambda: example("damped-modes", modes=0), "at least 1"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(mor.MorError, match=message):
        action()


def test_monomials():
    terms = Monomials.parse(["1", "a*b^2", "1/a", "a**0.5/b"], ["a", "b"])
    assert_allclose(terms(np.array([[4.0, 3]])), [[1, 36, 0.25, 2 / 3]])


def test_affine_stability_proof():
    assert affine().is_provably_stable()
    assert not affine(a=(-2, 1)).is_provably_stable()


@pytest.mark.parametrize(
    ("A", "slope", "extra", "proved"),
    [
        ([[0, 1], [-1, -1]], [[0, 0], [0, -0.2]], {}, True),
        ([[-1, 0], [0, -2]], [[-1, 0], [0, 0]], {"E": [[1, 0.01], [0, 1]]}, True),
        ([[0.5, 2], [0, 0.5]], [[0.05, 0], [0, 0]], {"dt": 1}, True),
        ([[0.5, 2], [0, 0.5]], [[0.6, 0], [0, 0]], {"dt": 1}, False),
        # Both ends are stable, and in the next the middle too, but not all points between.
        ([[-1, 3], [0, -1]], [[0, -3], [3, 0]], {}, False),
        ([[-1, 30], [0, -1]], [[-9, -30], [3, -9]], {"E": np.eye(2)}, False),
        ([[-1, 0], [0, -2]], [[-1, 0], [0, 0]], {"E": [[1, 0], [0, 0]]}, False),
    ],
)
def test_a_shared_lyapunov_function(A, slope, extra, proved):
    matrices = [np.array(M, float) for M in (A, slope)]
    system = mor.AffineSystem(matrices, np.eye(2), np.eye(2), parameters={"a": (0, 1)}, **extra)
    assert system.is_provably_stable() == proved


@pytest.mark.parametrize("floor", [1e-4, -1e-4])
def test_the_proof_sees_a_narrow_dip_between_parameter_values(floor):
    basis = RationalBasis.from_poles(np.array([-1.0 + 0j]))
    series = np.polynomial.chebyshev.poly2cheb([0.09 + floor, -0.6, 1])  # (p - 0.3)^2 + floor
    D = series[:, None, None] * basis.identity
    fraction = Coefficients(basis, Chebyshev.over(UNIT, 2), D, D)
    assert has_positive_denominator(fraction) == (floor > 0)


def test_a_denominator_within_rounding_of_zero_proves_nothing():
    basis = RationalBasis.from_poles(np.array([-1.0 + 0j]))
    D = np.array([0.1 + 0.2, 0.3])[:, None, None] * basis.identity  # 6e-17 at one end
    assert not has_positive_denominator(Coefficients(basis, Chebyshev.over(UNIT, 1), D, D))


@pytest.mark.parametrize("depth", [0.999, 1.001])
def test_the_proof_sees_a_narrow_dip_in_frequency(depth):
    notch = mor.StateSpace([[0, 1], [-1, -1e-3]], [[0], [1]], [[0, -1e-3 * depth]], [[1]])
    basis, X = RationalBasis.from_model(notch)
    fraction = Coefficients(basis, Chebyshev.over(UNIT), X[None], X[None])
    assert has_positive_denominator(fraction) == (depth < 1)


def test_the_generated_inductor_is_physical():
    spiral = example("inductor").at(W=2, D=3)
    length = sum(160 - 5 * (max(side - 1, 0) // 2) for side in range(16))
    assert mor.dc_gain(spiral).item() == pytest.approx(length / (35 * 2))
    assert mor.check_passivity(spiral)
    # The current-sheet formula of Mohan and others (1999) for a square spiral.
    outer, inner = 162e-6, (162 - 2 * (4 * 2 + 3 * 3)) * 1e-6
    fill = (outer - inner) / (outer + inner)
    shape = np.log(2.07 / fill) + 0.18 * fill + 0.13 * fill**2
    expected = 4e-7 * np.pi * 16 * (outer + inner) / 4 * 1.27 * shape
    assert spiral.response([1e8]).imag.item() / 1e8 == pytest.approx(expected, rel=0.1)
