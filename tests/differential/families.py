"""Random systems of 3 to 10 states that are hard on rounding, each in the form a user has it in.

A family takes a random generator and returns a `Case`. What a family aims at, such as stability
or passivity, may be lost when the entries are rounded: only the oracle says what is true.
"""

import dataclasses

import numpy as np
import scipy.linalg
import scipy.signal

import mor_core as mor
from tests.differential.oracle import Rational, degree


@dataclasses.dataclass
class Case:
    """What the user passes in, and the oracle's reading of the same numbers."""

    form: str
    system: object
    truth: Rational

    @property
    def states(self):
        return degree(self.truth.den)


def decades(rng, low, high, size=None):
    return 10.0 ** rng.uniform(low, high, size)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def state_count(rng, most=10):
    return int(rng.integers(3, most + 1))


def rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def spread(rng, n, span):
    """n rates in random order, from 1 to 10^span."""
    return rng.permutation(np.r_[1, decades(rng, 0, span, n - 2), 10.0**span])


def exactly(form, A, B, C, D=None, E=None, dt=None):
    truth = Rational.state_space(A, B, C, D, E, dt)
    return Case(form, mor.StateSpace(A, B, C, D, E, dt), truth)


def in_any_units(rng, form, A, B, C, D, E=None):
    rate, gain = decades(rng, -6, 9), decades(rng, -9, 9)
    return exactly(form, rate * A, rate * B, gain * C, gain * D, E)


def modes(rng, n, span, damping=(-1.5, -0.1), pairs=0.5):
    """A block diagonal A with A + A' < 0, and the natural frequency of each state."""
    blocks, rates = [], []
    while len(rates) < n:
        w = decades(rng, 0, span)
        if n - len(rates) > 1 and rng.random() < pairs:
            zeta = decades(rng, *damping)
            blocks.append(w * np.array([[-zeta, 1], [-1, -zeta]]))
        else:
            blocks.append([[-w]])
        rates += [w] * len(blocks[-1])
    return scipy.linalg.block_diag(*blocks), np.array(rates)


def ports(rng, A, rates, outputs=1, inputs=1):
    """B, C and D under which fast and slow modes both matter.

    Half of the square ones have C = B', which is passive if A + A' < 0. Their D leaves them so,
    with or without a margin, or takes a little away.
    """
    weights = np.sqrt(rates)[:, None] * decades(rng, -1.5, 0, (len(A), 1))
    B = weights * rng.normal(size=(len(A), inputs))
    if outputs == inputs and rng.random() < 0.5:
        return B, B.T, np.eye(inputs) * pick(rng, 0, 1, 1, -1) * decades(rng, -7, 0)
    C = weights.T * rng.normal(size=(outputs, len(A)))
    return B, C, pick(rng, 0, 0, 1) * rng.normal(size=(outputs, inputs))


def rotated(rng, A, B, C, D):
    Q = rotation(rng, len(A))
    return Q @ A @ Q.T, Q @ B, C @ Q.T, D


def ordinary(rng, n, span=3, outputs=1, inputs=1):
    """A, B, C, D of a dense system with nothing hard about it yet."""
    A, rates = modes(rng, n, span)
    return rotated(rng, A, *ports(rng, A, rates, outputs, inputs))


def stiff(rng):
    n, form = state_count(rng), pick(rng, "rotated", "ladder", "triangular")
    rates = spread(rng, n, pick(rng, 8, 10, 12, 12))
    if form == "ladder":
        links = decades(rng, -0.5, 0.5, n)
        incidence = np.eye(n) - np.eye(n, k=-1)
        A = -rates[:, None] * (incidence.T * links @ incidence)
        drive = np.eye(n)[[rng.integers(n)]]
        probe = pick(rng, drive, np.eye(n)[[rng.integers(n)]])
        D = np.eye(1) * pick(rng, 0, 0, 1, -1) * decades(rng, -7, 0)
        return in_any_units(rng, form, A, rates[:, None] * drive.T, probe, D)
    A = np.diag(-rates)
    B, C, D = ports(rng, A, rates)
    if form == "rotated":
        return in_any_units(rng, form, *rotated(rng, A, B, C, D))
    A += np.triu(rng.normal(size=(n, n)), 1) * np.sqrt(np.outer(rates, rates)) / 2
    return in_any_units(rng, form, A, B, C, D)


def unstable(rng):
    """One or two slow poles on the right, among fast stable ones."""
    n, count = state_count(rng), pick(rng, 1, 2)
    rates = np.sort(spread(rng, n, pick(rng, 2, 6, 9, 12)))
    A = np.diag(np.r_[rates[:count], -rates[count:]])
    if count == 2 and rng.random() < 0.5:
        rates[1], A[:2, :2] = 1, [[0.2, 1], [-1, 0.2]]
    matrices = A, *ports(rng, A, rates)
    if rng.random() < 0.5:
        return in_any_units(rng, "modal", *matrices)
    return in_any_units(rng, "rotated", *rotated(rng, *matrices))


def lightly_damped(rng):
    A, rates = modes(rng, state_count(rng), pick(rng, 0.1, 1, 3), damping=(-5, -2), pairs=1)
    matrices = A, *ports(rng, A, pick(rng, rates, -np.diag(A)))
    if rng.random() < 0.3:
        return in_any_units(rng, "modal", *matrices)
    return in_any_units(rng, "rotated", *rotated(rng, *matrices))


def a_filter(rng):
    """The name, zeros, poles, gain and sample time of an analog or a narrow digital filter."""
    kind, design = pick(rng, "low", "high", "bandpass"), pick(rng, "butter", "cheby1", "ellip")
    order = int(rng.integers(2, 6)) if kind == "bandpass" else state_count(rng)
    dt = pick(rng, None, decades(rng, -8, 1))
    edge = decades(rng, -2.3, -0.7) if dt else decades(rng, -4, 9)
    edges = [edge, edge * (1 + decades(rng, -1.5, 0.3))] if kind == "bandpass" else edge
    zeros, poles, gain = scipy.signal.iirfilter(
        order, edges, rp=1, rs=60, btype=kind, analog=not dt, ftype=design, output="zpk"
    )
    name = f"{'digital' if dt else 'analog'} {design} {kind}"
    return name, paired(zeros), paired(poles), gain * decades(rng, -6, 6), dt


def paired(points):
    """The same roots, with conjugates that match to the last bit."""
    points = np.asarray(points, complex)
    real = np.abs(points.imag) <= 1e-13 * np.abs(points)
    upper = points[~real & (points.imag > 0)]
    return np.r_[points[real].real, upper, upper.conj()]


def a_plant(rng):
    """As `a_filter`, with poles and zeros scattered over up to eight decades."""
    n, span, rate = state_count(rng), pick(rng, 2, 5, 8), decades(rng, -4, 4)
    poles = paired(rate * np.linalg.eigvals(modes(rng, n, span)[0]))
    zeros = -rate * decades(rng, 0, span, n - pick(rng, 0, 1, 2))
    gain = decades(rng, -6, 6) * np.abs(poles).prod() / np.abs(zeros).prod()
    return "plant", zeros, poles, gain, None


def companion(rng):
    name, zeros, poles, gain, dt = pick(rng, a_filter, a_filter, a_plant)(rng)
    num, den = gain * np.atleast_1d(np.poly(zeros)).real, np.poly(poles).real
    if rng.random() < 0.6:
        lead = decades(rng, -6, 6)
        num, den = lead * num, lead * den
        truth = Rational.coefficients(num, den, dt)
        return Case(f"{name}, coefficients", mor.TransferFunction(num, den, dt), truth)
    num = np.r_[np.zeros(len(den) - len(num)), num]
    A, B = scipy.linalg.companion(den), np.eye(len(poles), 1)
    C = (num[1:] - num[0] * den[1:])[None]
    A, B, C = pick(rng, (A, B, C), (A.T, C.T, B.T))
    return exactly(f"{name}, matrices", A, B, C, num[None, :1], dt=dt)


def zeros_poles_gain(rng):
    name, zeros, poles, gain, dt = pick(rng, a_filter, a_filter, a_plant)(rng)
    system = scipy.signal.ZerosPolesGain(zeros, poles, gain, **({"dt": dt} if dt else {}))
    return Case(name, system, Rational.zeros_poles_gain(zeros, poles, gain, dt))


def badly_scaled(rng):
    """Each state has a unit of its own."""
    n = state_count(rng)
    A, B, C, D = ordinary(rng, n, pick(rng, 2, 5))
    units = decades(rng, -9, 9, (n, 1))
    return in_any_units(rng, "dense", units * A / units.T, units * B, C / units.T, D)


def non_minimal(rng):
    """Modes that the input misses or the output does not see, exactly or but for rounding."""
    n, form = state_count(rng), pick(rng, "hidden", "hidden and rotated", "doubled")
    if form == "doubled":
        A, B, C, D = ordinary(rng, max(n // 2, 2))
        A, B, C = scipy.linalg.block_diag(A, A), np.vstack([B, B]), np.hstack([C, C / 3])
        return in_any_units(rng, form, A, B, C, D)
    shown = int(rng.integers(1, n))
    A, B, C, D = ordinary(rng, shown)
    A = scipy.linalg.block_diag(A, modes(rng, n - shown, 4)[0])
    A[:shown, shown:] = rng.normal(size=(shown, n - shown))
    B, C = np.vstack([B, np.zeros((n - shown, 1))]), np.hstack([C, rng.normal(size=(1, n - shown))])
    matrices = pick(rng, (A, B, C, D), (A.T, C.T, B.T, D))
    return in_any_units(rng, form, *(matrices if form == "hidden" else rotated(rng, *matrices)))


def finely_sampled(rng):
    """The slowest pole is between 1e-3 and 1e-9 from z = 1."""
    A, B, C, D = ordinary(rng, state_count(rng), span=2.5)
    method, gain = pick(rng, "zoh", "bilinear"), decades(rng, -9, 9)
    A, B, C, D, _ = scipy.signal.cont2discrete((A, B, C, D), decades(rng, -9, -3), method)
    return exactly(method, A, B, gain * C, gain * D, dt=decades(rng, -9, 0))


def multi_channel(rng):
    outputs, inputs = pick(rng, (2, 2), (2, 2), (3, 3), (1, 2), (2, 1), (3, 2), (2, 3))
    A, B, C, D = ordinary(rng, state_count(rng, 8), pick(rng, 2, 6, 10), outputs, inputs)
    units = decades(rng, -pick(rng, 0, 3), 0, 3)
    left, right = units[:outputs, None], units[:inputs]
    return in_any_units(rng, f"{outputs}x{inputs}", A, B * right, left * C, left * D * right)


def cantilever(lengths):
    """M and K of a clamped steel bar, 1 cm square, from beam elements of these lengths."""
    bending, density = 2.1e11 * 1e-8 / 12, 7850 * 1e-4
    stiffness = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    M, K = np.zeros((2, 2 * len(lengths) + 2, 2 * len(lengths) + 2))
    for k, h in enumerate(lengths):
        arms, at = np.outer([1, h, 1, h], [1, h, 1, h]), slice(2 * k, 2 * k + 4)
        M[at, at] += density * h / 420 * arms * mass
        K[at, at] += bending / h**3 * arms * stiffness
    return M[2:, 2:], K[2:, 2:]


def second_order(rng):
    """A beam with one short element, or a chain of unequal masses, with Rayleigh damping."""
    if (form := pick(rng, "beam", "chain")) == "beam":
        M, K = cantilever(rng.permutation([decades(rng, -0.3, 0.3), decades(rng, -3, -0.5)]))
    else:
        n = int(rng.integers(2, 6))
        incidence = np.eye(n) - np.eye(n, k=-1)
        M = np.diag(decades(rng, -4, 0, n)) * decades(rng, -6, 3)
        K = incidence.T * decades(rng, 0, 5, n) @ incidence * decades(rng, -2, 6)
    lowest = scipy.linalg.eigvals(M, K).real.max() ** -0.5
    D = decades(rng, -4, -1) * lowest * M + decades(rng, -6, -2) / lowest * K
    B = np.eye(len(M))[:, [rng.integers(len(M))]]
    probe = decades(rng, -3, 6) * pick(rng, B.T, np.eye(len(M))[[rng.integers(len(M))]])
    C, Cv = pick(rng, (probe, 0 * probe), (0 * probe, probe))
    system = mor.SecondOrder(M, D, K, B, C, Cv)
    return Case(form, system, Rational.second_order(M, D, K, B, C, Cv))


def descriptor(rng):
    n, form = state_count(rng), pick(rng, "symmetric E", "general E", "index 1", "index 2")
    if form.startswith("index"):
        return singular_descriptor(rng, form, n)
    A, B, C, D = ordinary(rng, n, span=1)
    U = rotation(rng, n)
    E = U / spread(rng, n, rng.uniform(4, 11)) @ U.T
    E = (E + E.T) / 2
    if form == "general E":
        Q = rotation(rng, n)
        A, B, E = Q @ A, Q @ B, Q @ E
    return in_any_units(rng, form, A, B, C, D, E * decades(rng, -9, 0))


def singular_descriptor(rng, form, n):
    """A Weierstrass form in disguise. Few bits and integer mixing keep its structure exact."""
    extra = 2 if form == "index 2" else pick(rng, 1, 2)
    finite = max(n - extra, 2)
    n = finite + extra
    A, rates = modes(rng, finite, 3, damping=(-1.3, -0.1))
    B, C, D = ports(rng, A, rates)
    A, E = scipy.linalg.block_diag(A, np.eye(extra)), np.diag([1.0] * finite + [0.0] * extra)
    B, C = np.vstack([B, rng.normal(size=(extra, 1))]), np.hstack([C, rng.normal(size=(1, extra))])
    if form == "index 2":  # The chain is there, but the input's derivative reaches no output.
        E[-2, -1] = 1
        if rng.random() < 0.5:
            B[-1] = 0
        else:
            C[:, -2] = 0
    A, B, C = (np.round(M * 2**16) / 2**16 for M in (A, B, C))

    def mixing():
        steps = rng.choice([-1, 0, 0, 1], (n, n))
        mixed = (np.eye(n) + np.tril(steps, -1)) @ (np.eye(n) + np.triu(steps, 1))
        return rng.permutation(pick(rng, mixed, mixed, np.eye(n)))

    left, right = mixing() * 2.0 ** rng.integers(-8, 9, (n, 1)), mixing()
    time, gain = 2.0 ** rng.integers(-30, 20), 2.0 ** rng.integers(-30, 30)
    A, E = left @ A @ right, time * left @ E @ right
    return exactly(form, A, left @ B, gain * C @ right, gain * D, E)


FAMILIES = {
    family.__name__.replace("_", "-"): family
    for family in (
        stiff,
        unstable,
        lightly_damped,
        companion,
        zeros_poles_gain,
        badly_scaled,
        non_minimal,
        finely_sampled,
        multi_channel,
        second_order,
        descriptor,
    )
}
