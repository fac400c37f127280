"""Splitting a system into its stable, unstable and polynomial parts."""

import numpy as np

from mor_core.analysis.kept import minimal_pieces
from mor_core.analysis.large import decompose_large
from mor_core.analysis.parts import Parts
from mor_core.analysis.structures import decompose_structure, is_undamped
from mor_core.base.arrays import Array, dense
from mor_core.base.notices import Code, notify
from mor_core.linalg import norm, schur_eigenvalues
from mor_core.linalg.boundary import ROUNDING, Located, locate
from mor_core.linalg.decoupling import Piece
from mor_core.linalg.extended import RESOLUTION
from mor_core.linalg.schur import pair_scaling
from mor_core.linalg.working_copy import Bases, working_copy
from mor_core.systems import SecondOrder, StateSpace, System

RECOMPUTED = 1e-12
"""The share by which the entries of two copies of a part may have drifted apart."""


def decompose(system: System) -> Parts:
    """Split a model into its stable, unstable and polynomial parts.

    Args:
        system: a model with matrices.

    Returns:
        The parts, whose sum is the model. A dense stable part is in real Schur form.
    """
    model: StateSpace = system.state_space()
    if model.large:
        return model.cached(
            "parts",
            lambda: (
                decompose_structure(model, _decompose) or decompose_large(model.on_sparse_path())
            ),
        )
    return model.cached("parts", lambda: _decompose(model))


def is_stable(system: System) -> bool:
    """Whether every pole of the transfer function is strictly inside the stable region.

    Args:
        system: a model with matrices. For a large one, a notice says if the verdict is not proved.
    """
    if isinstance(system, SecondOrder) and system.large and system.definite:
        return True
    if system.large and is_undamped(system.state_space()):
        return False
    return decompose(system).unstable.states == 0


def uncancelled(one: StateSpace, other: StateSpace) -> Parts:
    """The parts of the difference of two models that were computed from one and the same."""
    return _decompose(one - other, RECOMPUTED)


def schur_form(system: StateSpace, *, for_ranks: bool = True) -> StateSpace:
    """A dense model without E, in coordinates where A is in real Schur form.

    Without `for_ranks`, unstable poles get no more digits than stable ones, which is much faster.
    """
    if for_ranks or system.E is not None or system.large:
        D, copy = system.deflated().polynomial[0], system.working_copy
    else:
        D, A = system.D, dense(system.A)
        copy = working_copy(A, None, system.B, system.C, bool(system.dt), for_ranks=False)
    return StateSpace(*copy.form[:3], D, dt=system.dt)


def separate(system: StateSpace, first: Array) -> tuple[StateSpace, StateSpace, float]:
    """Split a model in Schur form into the poles marked `first`, with D, and the others.

    The third value is the factor by which the split can magnify rounding errors.
    """
    whole = Piece.whole(system.A, system.B, system.C)
    leading, rest = whole.split(np.asarray(first, bool))
    change = whole.W @ np.hstack([leading.V, rest.V])
    change[np.r_[leading.places, rest.places], np.arange(len(change))] = 0
    return _model(leading, system.D, system.dt), _model(rest, None, system.dt), 1 + norm(change)


def _model(piece: Piece, D: Array | None, dt: float | None) -> StateSpace:
    return StateSpace(piece.T, piece.B, piece.C, D, dt=dt)


def _decompose(system: StateSpace, rounding: float = ROUNDING) -> Parts:
    located = locate(system.working_copy, system.A, system.E, bool(system.dt))
    (T, B, C, polynomial), bases = located.copy.form, located.copy.bases
    if not located.stable.any() and (rate := np.abs(schur_eigenvalues(T)).max(initial=0)):
        # The constant is then all of the stable part, so its rounding would set every scale.
        noise = RESOLUTION * np.abs(C) @ np.abs(B) / rate
        polynomial = np.concatenate(
            [polynomial[:1] * (np.abs(polynomial[:1]) > noise), polynomial[1:]]
        )
    degree = max(np.flatnonzero(polynomial.any(axis=(1, 2))), default=0)
    D, growth, regular = (
        polynomial[0] + system.D,
        polynomial[1 : degree + 1],
        len(T) == system.states,
    )
    none = StateSpace.gain(0 * D, system.dt)
    _tell(located)
    if located.stable.all():
        d = pair_scaling(T)
        whole = StateSpace(T * d / d[:, None], B / d[:, None], C * d, D, dt=system.dt)
        return Parts(
            whole, none, growth, bases=Bases(bases.V * d, bases.W / d) if regular else None
        )
    stable, rest = Piece.whole(T, B, C).split(located.stable)
    pieces = minimal_pieces(system, located, stable, rest, rounding)
    unstable = sum((_model(piece, None, system.dt) for piece in pieces), none)
    if hidden := len(rest.T) - unstable.states:
        notify(
            f"{hidden} unstable or marginal state(s) do not show in the transfer function, "
            "and were left out.",
            Code.HIDDEN_STATES,
        )
    every = [stable, *pieces]
    inner = Bases(np.hstack([piece.V for piece in every]), np.hstack([piece.W for piece in every]))
    places = np.concatenate([np.zeros(0, int), *(piece.places for piece in pieces)])
    return Parts(
        _model(stable, D, system.dt),
        unstable,
        growth,
        hidden,
        ROUNDING * norm(unstable.A),
        bases=bases.lift(inner) if regular else None,
        marginal=schur_eigenvalues(unstable.A)[located.marginal[places]],
        moved=located.moved,
    )


def _tell(located: Located) -> None:
    if located.moved:
        notify(
            f"{np.count_nonzero(located.marginal)} pole(s) lie on the axis up to the rounding of "
            "the model's entries, and are taken to lie exactly on it.",
            Code.ROUNDING,
        )
    if located.doubtful:
        notify(
            f"{located.doubtful} pole(s) are so ill-conditioned that a change in the last digit of "
            "the entries could take them across the axis. They are judged by the entries as given.",
            Code.ROUNDING,
        )
