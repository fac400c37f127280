"""The cones of ||W (G A - B)|| <= gamma Re A, shared by programs with and without parameters."""

import dataclasses

import numpy as np

from mor_core.conic import Affine, Cone, Program, block
from mor_core.kit import Array, Passivity, RationalBasis, adjoint, gains
from mor_core.positivity import PositiveFunction
from mor_plugins.balancing.gain import gain_unit
from mor_plugins.fitting.target import Rows

PASSIVITY_MARGIN = 1e-4
HUGE = 1e30
"""Where Re A is not positive, the level is this times the largest error."""


@dataclasses.dataclass(frozen=True, eq=False)
class Form:
    """The shape of A and B."""

    two_sided: bool
    hermitian: bool = False
    """Whether A equals its own adjoint on the axis."""
    scalar: bool = True
    """Whether A is a multiple of the identity."""
    pattern: Array | None = None
    """The entries of B that may be nonzero. A follows it if one-sided, and is diagonal if not."""
    tie_break: float = 0.0
    """The price of the size of a two-sided A that is not Hermitian."""


def denominator_index(program: Program, form: Form, states: int, inputs: int) -> Array:
    """The unknowns of A, as (inputs, functions, inputs), tied and masked as the form says."""
    m = 1 if form.scalar else inputs
    free = np.ones((m, m), bool)
    if form.pattern is not None and m > 1:
        free = np.eye(m, dtype=bool) if form.two_sided else form.pattern
    mask = np.repeat(free[:, None], 2 * states + 1 if form.two_sided else states + 1, axis=1)
    if form.hermitian:
        mask[:, states + 1 :] = False
        mask[:, states] &= np.tri(m, dtype=bool)
    index = np.full(mask.shape, -1)
    index[mask] = program.take(int(mask.sum()))
    if form.hermitian:
        index[:, states] = np.maximum(index[:, states], index[:, states].T)
        index[:, states + 1 :] = index[:, :states].transpose(2, 1, 0)
    return index


def real_part(index: Array, states: int) -> Affine:
    """Coefficients X over (Phi, 1) such that X V has the same Hermitian part as A."""
    shape = (*index.shape[:-2], -1)
    X = Affine.unknown(index[..., : states + 1, :].reshape(shape))
    if index.shape[-2] > states + 1:
        mirror = np.full(index[..., : states + 1, :].shape, -1)
        mirror[..., :states, :] = index[..., states + 1 :, :].swapaxes(-1, -3)
        X = X + Affine.unknown(mirror.reshape(shape))
    return X


def bound_ratio(program: Program, rows: Rows, A: Affine, E: Affine, t: Affine) -> Cone:
    """Add the cones for ||Wo E A^-1 Wi|| <= 1, loosened by t, under the key "error".

    Returns that cone without E, whose product with the duals is the slope of t in log gamma.
    """
    E = E if rows.left is None else rows.left @ E
    if A.shape == (1, 1):
        E = E if rows.right is None else E @ rows.right
        p, m = E.shape
        top, bottom = (A + t).times_identity(m), (A + t).times_identity(p)
    else:
        # f Wi Wi* <= Re A and E (Re A)^-1 E* <= f I together bound the weighted ratio.
        (p, m), f = E.shape, program.scalars(len(rows.values))
        right = np.eye(m) if rows.right is None else rows.right
        unit = gain_unit(np.abs(right).max())
        squares = right / unit @ adjoint(right / unit)
        size = gains(np.broadcast_to(squares, (len(rows.values), m, m))).clip(min=1e-300)
        program.add(Cone.positive(A - squares @ f.times_identity(m) * (1 / size)))
        E = E * (unit * np.sqrt(size))
        top, bottom = A + t.times_identity(m), (f + t).times_identity(p)

    def cone(error: Affine) -> Cone:
        if m == 1:
            return Cone.norm_at_most(error, top)
        return Cone.positive(block([[top, None], [2 * error, bottom]]))

    program.add(cone(E), key="error")
    return cone(0 * E)


def ratios(rows: Rows, A: Array, B: Array) -> Array:
    """The least gamma that A and B satisfy at each frequency; huge where Re A is not positive."""
    if A.shape[1] == 1:
        errors, floor = gains(rows.weigh(rows.values * A - B)), A[:, 0, 0].real
        return np.where(floor > 0, errors / np.where(floor > 0, floor, 1), HUGE * errors.max())
    values, vectors = np.linalg.eigh((A + adjoint(A)) / 2)
    positive = values[:, 0] > 0
    root = vectors / np.sqrt(np.where(positive[:, None], values, 1))[:, None]
    E = rows._replace(right=None).weigh(rows.values @ A - B)
    errors = gains(E @ root) * gains(root if rows.right is None else adjoint(root) @ rows.right)
    return np.where(positive, errors, HUGE * errors.max())


def passive_ratio(
    kind: Passivity, basis: RationalBasis, XA: Affine, XB: Affine, peak: float
) -> PositiveFunction:
    """Re B >= 0, or [a B*; B a] >= 0, for a scalar Hermitian a (thesis, Algorithms 3.3 and 3.4)."""
    count, p = XA.shape[1], XB.shape[0]
    m, k = XB.shape[1] // count, basis.states
    # In V* form V, the terms in Phi take the right factor and those in Phi~ the left.
    forward, backward = np.eye(count, k + 1), np.eye(count, k + 1, k=-k - 1)

    def placed(j: int, size: int) -> Array:
        return np.kron(np.eye(k + 1)[:, j : j + 1], np.eye(size))

    def function(X: Affine, size: int) -> PositiveFunction:
        form = placed(k, size) @ X @ np.kron(forward, np.eye(size))
        for j in range(k):
            entry = X @ np.kron(backward[:, j : j + 1], np.eye(size))
            form = form + placed(j, size) @ entry @ placed(k, size).T
        return PositiveFunction(basis.repeated(size), form, margin=PASSIVITY_MARGIN)

    if kind == "positive-real":
        return function(XB * (1 / peak), m)
    size = p + m
    blocks = np.kron(np.eye(count), np.eye(m, size))
    return function(XA.times_identity(size) + 2 * np.eye(size, p, k=-m) @ XB @ blocks, size)
