"""Moment matching in s and the parameters."""

import dataclasses

import numpy as np

import mor_core as mor
from mor_core.kit import (
    Array,
    Chebyshev,
    Matrix,
    SingularShiftError,
    extend_basis,
    norm,
    real_columns,
)

CANDIDATES = 300
MOST_SERIES_TERMS = 256
SERIES_CHECKS = 4
EXHAUSTED = 1e-11
"""With no residual above this, the basis holds all that the inputs reach."""
DIFFERENCE_STEP, SLOWEST = 1e-4, 1e-3
"""The relative step for derivatives of the terms, and the least shift in radians per sample."""


class ParametricKrylov(mor.Reducer):
    """Moment matching in s and the parameters, by a congruence (Daniel and others, 2004).

        (Er, Ar, Br, Cr) = (V' E V, V' A V, V' B, C V),    V holds (s E - A)^-1 B and derivatives

    At an expansion point the basis takes all mixed derivatives of the state up to `moments`. The
    next point is where the reduced model's residual is largest. Matrices that are not affine in the
    parameters are first expanded in a Chebyshev series. Stability is proved for affine matrices if
    the corners of the box share a Lyapunov function, as when E > 0 and A + A' < 0. There is no
    error bound.
    """

    name = "param-krylov"
    capabilities = mor.Capabilities(mor.Kind.PARAMETRIC | mor.Kind.SPARSE, accepts=mor.Feature.BAND)
    moments: int = mor.option(
        1, "The total degree of the moments matched at each point.", minimum=0
    )
    point: complex | None = mor.option(
        None, "Expand only at this s and mid-box, with as many moments as the order holds."
    )
    series: int = mor.option(
        6, "The degree of the series, for matrices that are not affine.", minimum=1
    )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        assert isinstance(task.system, mor.ParametricSystem)
        system = task.system
        if not isinstance(system, mor.AffineSystem):
            system = _expanded(system, self.series)
        order, scales = min(task.order, system.states), Chebyshev.over(system.box)
        middle = scales.points(np.zeros((1, len(system.box))))[0]
        V, used = np.zeros((system.states, 0)), 0
        if self.point is not None:
            V, used = _extended(system, V, self.point, middle, order, order), 1
        else:
            points = np.vstack([middle, scales.scattered(CANDIDATES, seed=4)])
            corners = np.random.default_rng(5).choice([-1.0, 1.0], points[2::3].shape)
            points[2::3] = scales.points(corners)
            shifts, best = _shifts(task, system, middle, len(points)), 0
            while V.shape[1] < order and len(points):
                mor.report_progress("Parametric Krylov basis", V.shape[1] / order)
                V = _extended(system, V, shifts[best], points[best], self.moments, order)
                used += 1
                points, shifts = np.delete(points, best, axis=0), np.delete(shifts, best)
                residuals = _residuals(system, V, shifts, points)
                if residuals.max(initial=0) < EXHAUSTED:
                    break
                best = int(np.argmax(residuals))
        return mor.Reduction(_projected(system, V), details={"expansion_points": used})


def _expanded(system: mor.ParametricSystem, degree: int) -> mor.AffineSystem:
    terms = Chebyshev.over(system.box, degree)
    if len(terms) > MOST_SERIES_TERMS:
        raise mor.NotApplicableError(
            f"A series of degree {degree} in {len(system.box)} parameters has {len(terms)} terms, "
            f"past the limit of {MOST_SERIES_TERMS}. Lower the option series, or give an "
            "AffineSystem."
        )
    checks = terms.scattered(SERIES_CHECKS, seed=7)
    truths = [system.instance(point).state_space() for point in checks]

    def miss(series: mor.AffineSystem) -> float:
        return max(map(_difference, map(series.pencil_form, checks), truths))

    scales = dict.fromkeys([(False,) * len(system.box), tuple((system.box[:, 0] > 0).tolist())])
    variants = [dataclasses.replace(terms, logarithmic=logs) for logs in scales]
    best = min((_series(system, variant, truths[0].states) for variant in variants), key=miss)
    mor.notify(
        f"The matrices were expanded in a series of degree {degree}, which is within "
        f"{miss(best):.1g} of their size at the points tried; the error includes that."
    )
    return best


def _difference(model: mor.StateSpace, truth: mor.StateSpace) -> float:
    """The largest relative difference between their matrices."""
    ours, theirs = ((m.A, m.B, m.C, m.D, m.pencil.at(np.inf)) for m in (model, truth))
    return max(
        float(abs(M - N).max() / (abs(N).max() or 1.0)) if M.shape == N.shape else np.inf
        for M, N in zip(ours, theirs)
    )


def _series(system: mor.ParametricSystem, terms: Chebyshev, states: int) -> mor.AffineSystem:
    points = terms.grid(terms.degrees[0] + 1)
    models = [system.instance(point).state_space() for point in points]
    inverse = np.linalg.inv(terms(points))
    if any(model.states != states for model in models):
        raise mor.NotApplicableError(
            "The number of states changes with the parameters. Use param-prd."
        )

    def series(matrices: list[Matrix]) -> list[Matrix]:
        return [sum(weight * M for weight, M in zip(row, matrices)) for row in inverse]

    named = {name: series([getattr(model, name) for model in models]) for name in "ABCD"}
    if any(model.E is not None for model in models):
        named["E"] = series([model.pencil.at(np.inf) for model in models])
    return mor.AffineSystem(
        **named, parameters=system.parameters, terms=terms, dt=system.dt, ports=system.ports
    )


def _shifts(task: mor.Task, system: mor.AffineSystem, middle: Array, count: int) -> Array:
    """Candidates for s: real for a symmetric pencil, whose poles are real, else on the axis."""
    pencil, dt, (low, high) = system.pencil_form(middle).pencil, system.dt, task.objective.band
    slow, fast = (SLOWEST / dt, np.pi / dt) if dt else pencil.spectral_range()
    slow, fast = max(low, min(slow, high) / 10), min(fast, high)
    sizes = slow * (fast / slow) ** np.random.default_rng(6).uniform(size=count)
    sizes[::5] = low
    s = sizes + 0j if pencil.symmetric and not dt else 1j * sizes
    return np.asarray(np.exp(s * dt) if dt else s)


def _derivatives(system: mor.AffineSystem, name: str, point: Array) -> list[Matrix]:
    """The directions in which a matrix moves with the parameters, up to the second order."""
    parts = system.matrices.get(name, [])
    if len(parts) <= 1:
        return []
    if not isinstance(system.terms, Chebyshev):
        return [M for M, powers in zip(parts, system.terms.exponents) if powers.any()]
    sizes = np.where(system.terms.logarithmic, point, np.ptp(system.box, axis=1))
    steps = np.diag(DIFFERENCE_STEP * sizes)
    slopes = system.terms(point + steps) - system.terms(point - steps)
    return [system.combination(name, slope) for slope in slopes]


def _extended(
    system: mor.AffineSystem, V: Array, s: complex, point: Array, degree: int, order: int
) -> Array:
    """V with the moments at one point: K^-1 B, then K^-1 times each derivative of K on the last."""
    model = system.pencil_form(point)
    try:
        factors = model.pencil.factor(s, keep=False)
    except SingularShiftError:
        if degree == order:
            raise
        return V
    slopes = [*_derivatives(system, "A", point), *_derivatives(system, "E", point)]
    right, own = np.hstack([model.B, *_derivatives(system, "B", point)]), np.zeros((len(V), 0))
    for _ in range(degree + 1):
        new = extend_basis(own, factors.solve(right))
        own = np.hstack([own, new])
        V = np.hstack([V, extend_basis(V, real_columns(new))])[:, :order]
        if V.shape[1] == order or not new.size:
            break
        right = np.hstack([model.pencil.mass(new), *(M @ new for M in slopes)])
    return V


def _projected(system: mor.AffineSystem, V: Array) -> mor.AffineSystem:
    def reduced(name: str, M: Matrix) -> Array:
        if name in "AE":
            return np.asarray(V.T @ (M @ V))
        if name == "B":
            return np.asarray(V.T @ M.reshape(len(V), -1))
        return np.asarray(M.reshape(-1, len(V)) @ V if name == "C" else M)

    named = {name: [reduced(name, M) for M in parts] for name, parts in system.matrices.items()}
    return system.with_matrices(named)


def _residuals(system: mor.AffineSystem, V: Array, shifts: Array, points: Array) -> Array:
    """How far the reduced state is from solving the full equation, for one input direction."""
    if not (V.size and len(points)):
        return np.ones(len(points))
    small, weights = _projected(system, V), system.terms(points)
    shifts = shifts if shifts.imag.any() else shifts.real
    direction = np.random.default_rng(V.shape[1]).standard_normal((system.inputs, 1))
    states = []
    for s, weight in zip(shifts, weights):
        E = small.combination("E", weight) if "E" in small.matrices else np.eye(V.shape[1])
        K, b = s * E - small.combination("A", weight), small.combination("B", weight) @ direction
        singular = np.linalg.slogdet(K)[0] == 0
        states.append(np.linalg.lstsq(K, b)[0] if singular else np.linalg.solve(K, b))
    X = V @ np.hstack(states)

    def times(name: str, columns: Array) -> Array:
        parts = system.matrices[name]
        scales = weights.T if len(parts) > 1 else np.ones((1, len(weights)))
        products = (M.reshape(len(V), -1) @ columns for M in parts)
        return np.asarray(sum(product * scale for product, scale in zip(products, scales)))

    right = times("B", direction)
    residuals = right + times("A", X) - shifts * (times("E", X) if "E" in system.matrices else X)
    # A residual matters in proportion to the state that it stands beside.
    sizes = np.linalg.norm(X, axis=0)
    relative = np.linalg.norm(residuals, axis=0) / (norm(right) / len(sizes) ** 0.5 or 1.0)
    return np.asarray(relative * np.sqrt(sizes / (sizes.max() or 1.0)))
