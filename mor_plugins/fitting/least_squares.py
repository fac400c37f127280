"""Least-squares fits of N D^-1, which are cheap and make good starts.

Pole relocation is the Sanathanan-Koerner iteration in the orthonormal basis, with the relaxed
normalisation of Gustavsen (2006). With one input it is vector fitting.
"""

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, RationalBasis, gains, norm, schur_eigenvalues, schur_form
from mor_plugins.balancing.gain import at_unit_size
from mor_plugins.fitting.target import Rows

RCOND = 1e-13
SETTLED = 3e-3
"""Relocation ends once the root mean square error changes by less than this."""
SMALLEST_CONSTANT = 1e-6
"""The constant term of D is kept at least this large, or a pole would leave for infinity."""
LEAST_DAMPING, SLOWEST = 1e-7, 1e-4
"""Mirrored poles have this damping, as if they were at least that share of the largest, or a
smaller share if the frequencies of the data span more."""
FASTEST = 1e6
"""A pole this many times the top frequency counts as infinite."""
LIGHT, MODERATE, HEAVY = 0.01, 0.3, 0.7
"""Damping ratios for poles that are spread over a band."""
NARROW, NARROW_RESONANT, RESONANT = 100, 2000, 0.1
"""Up to this ratio of a band's ends the spread is linear; further for damping below RESONANT."""
RIDGES = np.logspace(-10, 0, 21)
"""The penalties that are tried in turn, relative to the weights."""
LEAST_WEIGHT = 1e-2
"""Lawson's weights stay above this share of the largest."""


def spread_poles(low: float, high: float, count: int, damping: float) -> Array:
    """Conjugate pairs across a band, with one real pole if the count is odd."""
    linear = high < (NARROW_RESONANT if damping < RESONANT else NARROW) * low
    edges = (np.linspace if linear else np.geomspace)(low, high, 2 * (count // 2) + 1)
    pairs = edges[1::2] * complex(-damping, np.sqrt(1 - damping**2))
    return np.concatenate([pairs, pairs.conj(), np.full(count % 2, -np.sqrt(low * high))])


def basis_with_poles(poles: Array, inputs: int) -> RationalBasis:
    """A basis for several inputs, in which neighbouring poles point in different directions."""
    if inputs == 1:
        return RationalBasis.from_poles(poles)
    return RationalBasis.from_model(with_poles(poles, inputs))[0]


def with_poles(poles: Array, inputs: int = 1) -> mor.StateSpace:
    """A block-diagonal model with these poles, and fixed pseudo-random input directions."""
    upper = poles[poles.imag >= 0]
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in upper]
    A = scipy.linalg.block_diag(*blocks) if blocks else np.zeros((0, 0))
    B = np.random.default_rng(0).standard_normal((len(A), inputs))
    return mor.StateSpace(A, B, np.zeros((1, len(A))))


def mirrored(model: mor.StateSpace, rows: Rows) -> mor.StateSpace:
    """A model with the unstable poles reflected. Only its poles and inputs mean anything."""
    form = schur_form(model, for_ranks=False)
    poles = schur_eigenvalues(form.A)
    sizes = np.abs(poles)
    low, high = rows.extent
    slowest = min(SLOWEST, low / high) * sizes.max(initial=0) or low
    floor = LEAST_DAMPING * np.maximum(sizes, slowest)
    if np.all(poles.real <= -floor):
        return model
    A = form.A.copy()
    np.fill_diagonal(A, -np.maximum(np.abs(poles.real), floor))
    return form.replace(A=A)


def bounded_numerator(
    basis: RationalBasis, rows: Rows, weights: Array, gain_limit: float
) -> mor.StateSpace:
    """C and D for fixed poles, damped as little as keeps the gain below the limit everywhere.

    The damping penalises the size of the coefficients, which is the H2 norm of the model.
    """
    weights = at_unit_size(weights)
    V = _stack(basis(rows.frequencies) * weights[:, None, None])
    G = _stack(rows.values * weights[:, None, None])
    product, R = scipy.linalg.qr_multiply(V, G.T)
    scale = np.r_[np.full(basis.states, rows.extent[1] ** -0.5), np.ones(basis.inputs)]
    nodes = basis.nodes(4 * basis.states + 3) if gain_limit < np.inf else np.zeros(0)
    lengths = np.maximum(np.linalg.norm(R, axis=0), 1e-300)
    X = solved(R / lengths, product.T).T / lengths
    limits = gain_limit * rows.headroom(nodes)
    if np.any(gains(basis.response(X, nodes)) > limits):
        U, values, Vt = np.linalg.svd(R / scale, full_matrices=False)
        for ridge in np.linalg.norm(weights) * RIDGES:
            X = product @ U * (values / (values**2 + ridge**2)) @ Vt / scale
            if np.all(gains(basis.response(X, nodes)) <= limits):
                break
    return basis.model(X)


def relocate(basis: RationalBasis, rows: Rows, weights: Array) -> RationalBasis:
    """The basis with the zeros of the D that minimises the weighted sum of |G D - N|^2."""
    m, size = basis.inputs, basis.size
    rows, weights = rows.normalised(), at_unit_size(weights)
    plain = basis(rows.frequencies)
    V = plain * weights[:, None, None]
    span = scipy.linalg.qr(_stack(V), mode="economic", check_finite=False)[0]
    triangles = []
    for G in rows.values.swapaxes(0, 1):  # Each output's numerator is eliminated on its own.
        M = _stack((G[:, :, None, None] * V[:, None]).reshape(len(V), m * size, m))
        rest = M - span @ (span.T @ M)
        triangles.append(scipy.linalg.qr(rest, mode="raw", check_finite=False)[1])
    R = np.vstack(triangles)
    # The relaxed normalisation, mean Re D = I, enters as rows of about the size of the others.
    strength = np.linalg.norm(rows.values * weights[:, None, None]) or 1.0
    normal = strength * np.kron(np.eye(m), plain.real.mean(axis=0).T)
    M = np.vstack([R, normal])
    lengths = np.repeat(np.linalg.norm(rows.values, axis=(0, 1)).clip(min=1e-300), size)
    lengths = lengths * np.tile(np.linalg.norm(V, axis=(0, 2)), m).clip(min=1e-300)
    lengths = np.maximum(lengths, np.linalg.norm(normal, axis=0))
    # Solving for the change from D = I leaves alone whatever the data does not determine.
    residual = np.r_[-R @ basis.identity.ravel(), np.zeros(m * m)]
    change = solved(M / lengths, residual)
    X = basis.identity + (change / lengths).reshape(m, size)
    U, values, Vt = np.linalg.svd(X[:, basis.states :])
    X[:, basis.states :] = U * np.maximum(values, SMALLEST_CONSTANT) @ Vt
    return RationalBasis.from_model(mirrored(basis.fraction(X[:1], X), rows))[0]


def relocation_flops(states: int, rows: Rows) -> float:
    inputs = rows.values.shape[2]
    return float(4 * rows.values.size * (inputs * (states + inputs)) ** 2)


def rational_fit(
    basis: RationalBasis,
    rows: Rows,
    relocations: int,
    reweightings: int = 0,
    gain_limit: float = np.inf,
) -> mor.StateSpace:
    """The model of least largest error among the iterates.

    After the plain relocations come Lawson's, which weight each frequency by its error and so
    tend to the minimax fit.
    """
    weights, lawson = rows.emphasis, np.ones(len(rows.values))
    best = basis.model(np.zeros((rows.values.shape[1], basis.size)))
    least, previous, step = np.inf, np.inf, 0
    while step <= relocations + reweightings:
        model = bounded_numerator(basis, rows, weights * lawson, gain_limit)
        errors = rows.errors(model.response(rows.frequencies))
        if errors.max() < least:
            best, least = model, errors.max()
        rms = norm(errors)
        if step < relocations and abs(rms - previous) <= SETTLED * rms:
            step = relocations
        if step == relocations + reweightings or not basis.states or not errors.any():
            break
        if step >= relocations:
            lawson = lawson * np.sqrt(errors / errors.max())
            lawson = np.maximum(lawson / lawson.max(), LEAST_WEIGHT)
        step, previous = step + 1, rms
        try:
            basis = relocate(basis, rows, weights * lawson) if relocations else basis
        except (np.linalg.LinAlgError, mor.InputError):
            break
    return best


def vector_fit(poles: Array, rows: Rows, relocations: int, limit: float = np.inf) -> mor.StateSpace:
    """A fit of all channels as one column, so with common poles, starting from these."""
    return rational_fit(RationalBasis.from_poles(poles), rows.column(), relocations, 0, limit)


def solved(M: Array, right: Array, rcond: float = RCOND) -> Array:
    """The least-squares solution, by pivoted QR."""
    return np.asarray(scipy.linalg.lstsq(M, right, cond=rcond, lapack_driver="gelsy")[0])


def real_rows(M: Array) -> Array:
    """Complex equations for real unknowns, as twice as many real ones."""
    return np.concatenate([M.real, M.imag], axis=-2)


def _stack(M: Array) -> Array:
    """(frequencies, functions, inputs) as real rows, one column for each function."""
    return real_rows(M.swapaxes(1, 2).reshape(-1, M.shape[1]))
