"""The stable, unstable and polynomial parts of a large sparse model."""

import numpy as np
import scipy.sparse

from mor_core.analysis.at_infinity import split_polynomial
from mor_core.analysis.kept import minimal_pieces
from mor_core.analysis.parts import Parts
from mor_core.analysis.search import CONVERGED, doubtful_subspaces
from mor_core.base.arrays import Array, is_sparse
from mor_core.base.notices import Code, notify
from mor_core.linalg import norm, schur_eigenvalues
from mor_core.linalg.boundary import ROUNDING, Located, locate, nilpotent_form
from mor_core.linalg.decoupling import Piece
from mor_core.linalg.definite import is_definite
from mor_core.linalg.extended import RESOLUTION, Extended, product
from mor_core.linalg.pencil import Pencil, row_rates
from mor_core.linalg.refinement import solve_extended
from mor_core.linalg.working_copy import Bases, working_copy
from mor_core.runtime.context import report_progress
from mor_core.runtime.resources import require_memory
from mor_core.systems import StateSpace

MOVED = 0.1
"""In the stable part's pencil, poles at DC are moved by this share of the slowest row's rate."""


def decompose_large(model: StateSpace) -> Parts:
    """The stable part keeps the sparse pencil, with B and C projected off the other modes."""
    pencil = model.pencil
    # One complex factorisation with its workspace, one kept, and a few hundred vectors.
    size = 3 * pencil.factor_bytes + 8.0 * model.states * (100 + 40 * sum(model.shape))
    require_memory(
        size,
        f"A sparse model of {model.states} states",
        "Select fewer channels, or use a larger machine",
    )
    report_progress("Checking stability")
    proper, polynomial = split_polynomial(model)
    none = StateSpace.gain(0 * model.D, model.dt)
    if _contracts(pencil) if model.dt else pencil.dissipative:
        subject = "its bilinear image" if model.dt else "it"
        notify(
            f"The full model is stable: {subject} has E > 0 and A + A' < 0.", Code.SOURCE_STABILITY
        )
        return Parts(proper, none, polynomial)
    V, W = doubtful_subspaces(proper)
    located = _located(proper, V, W) if V.size else None
    count = 0 if located is None else int(np.count_nonzero(~located.stable))
    notify(
        f"A search near the axis found {count} unstable or marginal pole(s) in the full "
        "model. The others are assumed stable; that is not proved.",
        Code.SOURCE_STABILITY,
    )
    if located is None or not count:
        return Parts(proper, none, polynomial, proved=False)
    damped, rest = Piece.whole(*located.copy.form[:3]).split(located.stable)
    pieces = minimal_pieces(proper, located, damped, rest, ROUNDING)
    unstable = sum((StateSpace(p.T, p.B, p.C, dt=model.dt) for p in pieces), none)
    places = np.concatenate([np.zeros(0, int), *(piece.places for piece in pieces)])
    V, W = located.copy.bases.lift(Bases(rest.V, rest.W))
    at_dc = np.any(schur_eigenvalues(located.copy.form.A) == float(bool(model.dt)))
    terms = abs(pencil.A) @ np.abs(V) + (abs(pencil.at(np.inf)) @ np.abs(V) if model.dt else 0)
    return Parts(
        _without(proper, V, W, bool(at_dc)),
        unstable,
        polynomial,
        count - unstable.states,
        ROUNDING * norm(np.abs(W).T @ terms),
        proved=False,
        marginal=schur_eigenvalues(unstable.A)[located.marginal[places]],
        moved=located.moved,
    )


def _contracts(pencil: Pencil) -> bool:
    """Whether the bilinear image (A - E, A + E) is dissipative, beyond the rounding of its sums."""
    A, E = pencil.A, pencil.at(np.inf)
    sizes, ordering = abs(A) + abs(E), pencil.ordering if is_sparse(A) else None
    return is_definite(A + E, sizes, ordering) and is_definite(
        (E - A) + (E - A).T, sizes + sizes.T, ordering
    )


def _located(model: StateSpace, V: Array, W: Array) -> Located:
    """The poles of these invariant subspaces, each judged against the entries that it rests on."""
    A, E = (product(W.T, product(M, V)) for M in (model.A, model.pencil.at(np.inf)))
    T, W = solve_extended(E, A), np.linalg.solve(E.high, W.T).T
    # The bases are only as good as the iteration that found them, and the poles as its square.
    origin, rates = np.eye(len(T)) * bool(model.dt), row_rates(model.pencil)
    noise = CONVERGED**2 * (np.median(rates) if len(rates) else 0) + ROUNDING * norm(T.high)
    N, Q, count = nilpotent_form(T.high - origin, noise)
    if count:
        T, V, W = Extended(N + origin), V @ Q, W @ Q
    B, C = W.T @ model.B, model.C @ V
    B = B * (np.abs(B) > CONVERGED * np.abs(W).T @ np.abs(model.B))
    C = C * (np.abs(C) > CONVERGED * np.linalg.norm(model.C, axis=1, keepdims=True))
    copy = working_copy(T, None, B, C, bool(model.dt))
    copy = copy._replace(bases=Bases(V, W).lift(copy.bases), rounding=RESOLUTION)
    return locate(copy, model.A, model.E, bool(model.dt))


def _without(model: StateSpace, V: Array, W: Array, at_dc: bool) -> StateSpace:
    """The model with B and C projected off these modes, where W'EV = I.

    If some are `at_dc`, the pencil could not be solved there. It then gets the algebraic states
    z = rate W'E x, which move those poles to the left and leave all others.
    """
    pencil = model.pencil
    right, left = pencil.mass(V), pencil.mass(W, transposed=True).T
    B, C = model.B - right @ (W.T @ model.B), model.C - model.C @ V @ left
    if not at_dc:
        return model.replace(B=B, C=C)
    rate = MOVED * (1.0 if model.dt else row_rates(pencil).min(initial=pencil.fastest))
    # Small entries in the new rows keep them from being taken as pivots, which would fill them in.
    k, scale = len(left), np.abs(V).max(axis=0)
    A = scipy.sparse.block_array(
        [[model.A, -right / scale], [rate * scale[:, None] * left, -np.eye(k)]], format="csc"
    )
    E = scipy.sparse.block_diag([pencil.at(np.inf), scipy.sparse.csc_array((k, k))], "csc")
    B, C = np.pad(B, ((0, k), (0, 0))), np.pad(C, ((0, 0), (0, k)))
    bordered = model.replace(A=A, B=B, C=C, E=E)
    bordered.pencil = Pencil(bordered.A, bordered.E, large=True)
    return bordered
