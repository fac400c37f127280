"""The truth about a small linear system, taken from the very doubles that define it.

A double is a fraction, so the transfer function is a ratio of polynomials with integer
coefficients. Those are found exactly, and so is stability. Poles, responses and residues follow in
120 decimal digits. A value is rounded to a double only after all cancellation is over.

A discrete system is mapped by z = (1 + s) / (1 - s). Its unit circle becomes the imaginary axis,
and gains, passivity and Hankel singular values stay as they were.
"""

import cmath
import dataclasses
import decimal
import functools
import itertools
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
from numpy.polynomial import polynomial as poly

DIGITS = decimal.Context(prec=120)
LOWEST, HIGHEST = 1e-80, 1e80
"""These frequencies stand for 0 and infinity, where a pole then shows as an enormous value."""
WHOLE_AXIS = 0.0, math.inf
PRIME = 2**61 - 1


def precise(function):
    """Run a function with all the digits."""

    @functools.wraps(function)
    def wrapped(*args, **kwargs):
        with decimal.localcontext(DIGITS):
            return function(*args, **kwargs)

    return wrapped


class Complex:
    """A complex number with decimal parts."""

    __slots__ = ("im", "re")

    def __init__(self, re, im=0):
        self.re, self.im = Decimal(re), Decimal(im)

    def __add__(self, other):
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other):
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other):
        a, b, c, d = self.re, self.im, other.re, other.im
        return Complex(a * c - b * d, a * d + b * c)

    def __truediv__(self, other):
        a, b, c, d = self.re, self.im, other.re, other.im
        square = c * c + d * d
        return Complex((a * c + b * d) / square, (b * c - a * d) / square)

    def __complex__(self):
        return complex(float(self.re), float(self.im))

    def conjugate(self):
        return Complex(self.re, -self.im)

    def size(self):
        return abs(self.re) + abs(self.im)


ZERO, ONE = Complex(0), Complex(1)


# Polynomials are arrays of Python numbers, with the constant term first.


def fractions(values):
    """The exact values of an array of doubles, dense or sparse."""
    values = values.toarray() if hasattr(values, "toarray") else values
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, float))


def whole(values):
    """Fractions times their common denominator."""
    common = math.lcm(*(x.denominator for x in values.flat))
    return np.vectorize(lambda x: x.numerator * (common // x.denominator), otypes=[object])(values)


def degree(p):
    return max((k for k, c in enumerate(p) if c), default=-1)


def each(function, table):
    """A function of one polynomial, applied to each entry of a matrix of them."""
    return np.array([[function(p) for p in row] for row in table], object)


def divide(a, b):
    """The quotient and the remainder, in fractions. The quotient is as long as `a`."""
    n, rest, quotient = degree(b), list(a), [0] * len(a)
    for k in range(degree(a) - n, -1, -1):
        quotient[k] = Fraction(rest[k + n]) / b[n]
        for j in range(n + 1):
            rest[k + j] -= quotient[k] * b[j]
    return np.array(quotient, object), np.array(rest, object)


def common_factor(a, b):
    """Euclid's algorithm. A run modulo a prime first settles the usual case, in which it is 1."""
    x, y = ([c % PRIME for c in p] for p in (a, b))
    keeps_degree = degree(x) == degree(a)
    while (n := degree(y)) >= 0:
        while (m := degree(x)) >= n:
            ratio = x[m] * pow(y[n], -1, PRIME)
            for j in range(n + 1):
                x[m - n + j] = (x[m - n + j] - ratio * y[j]) % PRIME
        x, y = y, x
    if keeps_degree and degree(x) == 0:
        return np.array([1], object)
    while degree(b) >= 0:
        rest = whole(divide(a, b)[1])
        a, b = b, rest // (math.gcd(*rest) or 1)
    return a[: degree(a) + 1]


def derivative(p):
    return np.array([k * c for k, c in enumerate(p)][1:] or [0], object)


def is_hurwitz(p):
    """Whether every root has a negative real part.

    That is so if the ratio of the even and the odd terms is the impedance of an LC ladder with
    positive elements (Stieltjes). Each pass takes one element off the ladder.
    """
    p = list(p[: degree(p) + 1][::-1])
    upper, lower = p[::2], p[1::2]
    while lower:
        if not lower[0] or (upper[0] > 0) != (lower[0] > 0):
            return False
        pairs = itertools.zip_longest(upper[1:], lower[1:], fillvalue=0)
        rest = [a * abs(lower[0]) - b * abs(upper[0]) for a, b in pairs]
        content = math.gcd(*rest) or 1
        upper, lower = lower, [c // content for c in rest]
    return True


def to_half_plane(p, n):
    """(1 - s)^n p((1 + s) / (1 - s))."""
    total, power = np.array([p[n]], object), np.array([1], object)
    for c in p[:n][::-1]:
        power = np.convolve(power, np.array([1, -1], object))
        total = np.convolve(total, np.array([1, 1], object)) + c * power
    return total


def schur_complement(system, n):
    """For an integer polynomial matrix [[P, Q], [R, S]]: det(P) (S - R P^-1 Q), and det(P).

    By Kronecker's substitution: s is taken as a power of two so large that the coefficients of a
    determinant can be read off as its digits. One elimination in integers then does it all.
    """
    bits = 2 + sum(int(np.abs(row).sum() + 1).bit_length() for row in system)
    rows = [[sum(c << (bits * k) for k, c in enumerate(p)) for p in row] for row in system]
    length = (n + 1) * (system.shape[2] - 1) + 1

    def digits(number):
        half, found = 1 << (bits - 1), []
        for _ in range(length):
            found.append(((number + half) & (2 * half - 1)) - half)
            number = (number - found[-1]) >> bits
        return found

    minor = 1
    for left in range(n, 0, -1):
        pivot, *top = rows.pop([bool(row[0]) for row in rows[:left]].index(True))
        rows = [[(pivot * x - row[0] * y) // minor for x, y in zip(row[1:], top)] for row in rows]
        minor = pivot
    return each(digits, rows), np.array(digits(minor), object)


def value(p, point):
    """A polynomial with `Complex` coefficients at a point."""
    return functools.reduce(lambda total, c: total * point + c, p[::-1])


def decimals(p):
    return [Complex(+Decimal(c)) for c in p]


@precise
def roots(p):
    """The distinct roots, by the Ehrlich-Aberth iteration, to 60 digits or more."""
    p = p[: degree(p) + 1]
    p = whole(divide(p, common_factor(p, derivative(p)))[0])
    at_zero = [] if p[0] else [ZERO]
    p = p[len(at_zero) : degree(p) + 1]
    found, f, slope = first_guesses(p), decimals(p), decimals(derivative(p))
    moving = set(range(len(found)))
    for _ in range(1000):
        for k in sorted(moving):
            z = found[k]
            newton = value(f, z) / value(slope, z)
            repulsion = sum((ONE / (z - other) for other in found if other is not z), ZERO)
            found[k] = z - newton / (ONE - newton * repulsion)
            if newton.size() < Decimal("1e-45") * z.size():
                moving.remove(k)
        if not moving:
            return at_zero + found
    raise ArithmeticError("The oracle's roots did not converge.")


def first_guesses(p):
    """Points on the circles that the Newton polygon gives for the sizes of the roots."""
    logs = {k: math.log(abs(c)) for k, c in enumerate(p) if c}
    guesses = []
    while (k := len(guesses)) < len(p) - 1:
        slope, end = max(((logs[j] - logs[k]) / (j - k), j) for j in logs if j > k)
        for j in range(end - k):
            z = cmath.exp(-slope + 1j * (2 * math.pi * j / (end - k) + k + 0.7))
            guesses.append(Complex(z.real, z.imag))
    return guesses


def gain(values):
    return np.linalg.svd(values, compute_uv=False)[:, 0]


def hermitian_part(values):
    """Its least eigenvalue, for each matrix of a response."""
    return np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2))[:, 0] / 2


@dataclasses.dataclass(eq=False)
class Rational:
    """num[i, j](s) / den(s). All the polynomials have the same length and integer coefficients."""

    num: np.ndarray
    den: np.ndarray
    dt: float | None = None
    terms: tuple = ()
    """For a difference: the systems from which it has its poles."""

    @classmethod
    def from_fractions(cls, num, den, dt=None):
        """From polynomials in s or in z, of equal length."""
        rows = whole(np.vstack([num.reshape(-1, len(den)), den]))
        n = max(map(degree, rows))
        rows = rows[:, : n + 1] // math.gcd(*rows.flat)
        if dt:
            rows = np.array([to_half_plane(p, n) for p in rows], object)
        return cls(rows[:-1].reshape(*num.shape[:2], -1), rows[-1], dt)

    @classmethod
    def from_blocks(cls, powers, n, dt=None):
        """S - R P^-1 Q, from the coefficients of [[P, Q], [R, S]] with P of size n."""
        system = fractions(np.stack(powers, axis=-1))
        scaled = [whole(np.append(row, Fraction(1))) for row in system]
        integers = np.array([row[:-1] for row in scaled], object).reshape(system.shape)
        num, den = schur_complement(integers, n)
        undo = np.array([Fraction(1, row[-1]) for row in scaled[n:]], object)
        return cls.from_fractions(num * undo[:, None, None], den, dt)

    @classmethod
    def state_space(cls, A, B, C, D=None, E=None, dt=None):
        n = len(B)
        A, E = (fractions(M).astype(float) for M in (A, np.eye(n) if E is None else E))
        B, C = np.asarray(B, float), np.asarray(C, float)
        D = np.zeros((len(C), B.shape[1])) if D is None else np.asarray(D, float)
        constant = np.block([[-A, B], [-C, D]])
        linear = np.zeros(constant.shape)
        linear[:n, :n] = E
        return cls.from_blocks([constant, linear], n, dt)

    @classmethod
    def second_order(cls, M, D, K, B, C, Cv):
        zero = np.zeros((len(C), B.shape[1]))
        blocks = (K, B, C), (D, 0 * B, Cv), (M, 0 * B, 0 * C)
        return cls.from_blocks([np.block([[P, Q], [-R, zero]]) for P, Q, R in blocks], len(M))

    @classmethod
    def coefficients(cls, num, den, dt=None):
        """From a proper ratio in descending powers."""
        num = np.r_[np.zeros(len(den) - len(num)), num]
        return cls.from_fractions(fractions([[num[::-1]]]), fractions(den[::-1]), dt)

    @classmethod
    def zeros_poles_gain(cls, zeros, poles, factor, dt=None):
        """Complex roots must come in conjugate pairs."""

        def expand(points):
            product = fractions([1])
            for z in np.asarray(points, complex):
                x, y = Fraction(z.real), Fraction(z.imag)
                if y >= 0:
                    product = np.convolve(product, [x * x + y * y, -2 * x, 1] if y else [-x, 1])
            return np.array([*product, *[0] * (len(poles) - len(points))], object)

        return cls.from_fractions(Fraction(factor) * expand(zeros)[None, None], expand(poles), dt)

    @classmethod
    def of(cls, model):
        """From anything with the attributes of a state-space model."""
        return cls.state_space(model.A, model.B, model.C, model.D, model.E, model.dt)

    def __sub__(self, other):
        left = each(lambda p: np.convolve(p, other.den), self.num)
        right = each(lambda p: np.convolve(p, self.den), other.num)
        return Rational(left - right, np.convolve(self.den, other.den), self.dt, (self, other))

    def cancelled(self):
        """The same function, without the modes that no channel shows."""
        factor = functools.reduce(common_factor, self.num.reshape(-1, len(self.den)), self.den)
        if degree(factor) == 0:
            return self
        num = each(lambda p: divide(p, factor)[0], self.num)
        plain = Rational.from_fractions(num, divide(self.den, factor)[0])
        return dataclasses.replace(plain, dt=self.dt)

    @functools.cached_property
    def stable(self):
        """Whether it is proper with a Hurwitz denominator. Hidden modes count until cancelled."""
        return bool(self.den[-1]) and is_hurwitz(self.den)

    @functools.cached_property
    def poles(self):
        return [p for term in self.terms for p in term.poles] if self.terms else roots(self.den)

    @property
    def unstable_poles(self):
        return [p for p in self.poles if p.re >= 0]

    @functools.cached_property
    @precise
    def residues(self):
        """Each pole with its residue matrix. The poles must be simple."""
        if len(self.poles) != degree(self.den):
            raise ArithmeticError("The oracle has no partial fractions for repeated poles.")
        slope, num = decimals(derivative(self.den)), each(decimals, self.num)
        return [
            (pole, each(functools.partial(value, point=pole), num) / value(slope, pole))
            for pole in self.poles
        ]

    @precise
    def stable_part(self):
        """What is left without the unstable partial fractions. It keeps the feedthrough."""
        rest = self
        for pole, residue in [] if self.stable else self.residues:
            if pole.re > 0:
                # The mean of the term and its conjugate is real, and the means have the same sum.
                x, y = Fraction(pole.re), Fraction(pole.im)
                den = np.array([x * x + y * y, -2 * x, 1], object)
                pairs = each(lambda r: [Fraction(r.re), Fraction(r.im)], residue)
                num = pairs @ np.array([[-x, 1, 0], [-y, 0, 0]], object)
                if self.dt:  # The feedthrough is the value at z = infinity, where s = 1.
                    num = num - num.sum(axis=2, keepdims=True) * den / den.sum()
                rest = rest - Rational.from_fractions(num, den)
        return dataclasses.replace(rest, terms=(self,))

    @precise
    def hankel_values(self):
        """Those of the stable part, to about 1e-15 of the largest. Zeros may follow them.

        The Takenaka-Malmquist functions f_k of the stable poles are an orthonormal basis of the
        free responses. In it, the Hankel operator has the blocks sum(R f_j(-p) f_k(-p)) over the
        poles p with residues R. The sums cancel heavily, but the singular values do not.
        """
        modes = [(pole, residue) for pole, residue in self.residues if pole.re < 0]
        if not modes:
            return np.zeros(0)
        scales = [Complex((-2 * pole.re).sqrt()) for pole, _ in modes]
        total = ZERO
        for pole, residue in modes:
            s, all_pass, basis = ZERO - pole, ONE, []
            for (other, _), scale in zip(modes, scales):
                basis.append(scale * all_pass / (s - other))
                all_pass *= (s + other.conjugate()) / (s - other)
            term = np.kron(np.outer(basis, basis), residue)
            total = term + total
        return np.linalg.svd(total.astype(complex), compute_uv=False)

    @precise
    def response(self, frequencies):
        """At frequencies in rad/s, with the shape (frequencies, outputs, inputs)."""
        return self._values([self._on_axis(w) for w in frequencies])

    @precise
    def largest(self, measure, band=WHOLE_AXIS, also=()):
        """The maximum of a measure of the response. `also` are more frequencies to try."""
        low, high = map(self._on_axis, band)
        points = {low, high, *self._grid, *map(self._on_axis, also)}
        points = sorted(w for w in points if low <= w <= high)
        heights = measure(self._values(points))
        padded = np.r_[-np.inf, heights, -np.inf]
        tops = np.flatnonzero((heights >= padded[:-2]) & (heights > padded[2:]))
        best = heights.max()
        for k in tops[np.argsort(-heights[tops])][:6]:
            left, middle, right = (
                points[max(k - 1, 0)],
                points[k],
                points[min(k + 1, len(points) - 1)],
            )
            for _ in range(6):
                inner = [(left + middle) / 2, middle, (middle + right) / 2]
                found = measure(self._values(inner))
                j = found.argmax()
                left, middle, right = [left, *inner, right][j : j + 3]
                best = max(best, found[j])
        return float(best)

    def peak(self, band=WHOLE_AXIS, also=()):
        return self.largest(gain, band, also)

    def least_hermitian_part(self):
        return -self.largest(lambda values: -hermitian_part(values))

    def passive(self, also=()):
        """Whether it is positive real, or None if that hangs on the last digits.

        Undecided is a margin or a violation within 1e-9 of the response at that frequency. Where
        the response itself vanishes, so is one within 1e-14 of the peak.
        """
        if not self.stable:
            growing = any(p.re > Decimal("1e-40") * p.size() for p in self.poles)
            return False if growing else None
        if not (peak := self.peak()):
            return None

        def shortfall(values):
            return -hermitian_part(values) / (1e-9 * gain(values) + 1e-14 * peak)

        worst = self.largest(shortfall, also=also)
        if worst < -1:  # A narrow dip beside a zero is easier to find without the scaling.
            return True if self.least_hermitian_part() > 0 else None
        return False if worst > 1 else None

    def _on_axis(self, w):
        if self.dt:
            w = math.tan(w * self.dt / 2) if w * self.dt < math.pi else math.inf
        return Decimal(min(max(float(w), LOWEST), HIGHEST))

    @functools.cached_property
    def _grid(self):
        """Eight points a decade, and points around each resonance in steps of its own width."""
        sizes = [math.log10(p.size()) for p in self.poles if p.size()] or [0]
        low, high = max(min(sizes) - 3, -70), min(max(sizes) + 3, 70)
        outer = [end + sign * k for end, sign in ((low, -1), (high, 1)) for k in range(1, 10)]
        grid = [Decimal(10.0**x) for x in (*np.arange(low, high, 1 / 8), *outer)]
        for pole in self.poles:
            if pole.im > abs(pole.re) / 2:
                width = max(abs(pole.re), pole.im * Decimal("1e-50"))
                steps = [0.25, 0.6, 1, 1.6, 2.5, 4]
                while Decimal(steps[-1]) * width < pole.im / 8 and len(steps) < 20:
                    steps.append(3 * steps[-1])
                grid += [pole.im + sign * Decimal(k) * width for k in steps for sign in (-1, 1)]
                grid.append(pole.im + width / 1000)
        return grid

    @functools.cached_property
    def _table(self):
        """The coefficients as decimals: a column for each numerator, then the denominator."""
        rows = [*self.num.reshape(-1, len(self.den)), self.den]
        return np.array([[c.re for c in decimals([*p, 0])] for p in rows], object).T

    @functools.cached_property
    def _known(self):
        return {}

    def _values(self, points):
        if new := [w for w in points if w not in self._known]:
            w = np.array([+x for x in new], object)
            re = poly.polyval(-w * w, self._table[::2])
            im = poly.polyval(-w * w, self._table[1::2]) * w
            square = re[-1] * re[-1] + im[-1] * im[-1]
            c, d = re[-1] / square, im[-1] / square
            parts = re[:-1] * c + im[:-1] * d, im[:-1] * c - re[:-1] * d
            x, y = (part.astype(float).clip(-1e300, 1e300) for part in parts)
            self._known.update(zip(new, (x + 1j * y).T.reshape(-1, *self.num.shape[:2])))
        return np.array([self._known[w] for w in points])
