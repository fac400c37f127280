"""Large models that are mechanical structures, in second-order form or in a first-order one."""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np
import scipy.sparse

from mor_core.analysis.condensation import has_condensable_mass
from mor_core.analysis.parts import Parts
from mor_core.analysis.projection import Projection, project
from mor_core.base.arrays import Array, dense, is_sparse
from mor_core.base.errors import NotApplicableError
from mor_core.base.notices import Code, collect_notices, notify
from mor_core.linalg import gains
from mor_core.linalg.boundary import ROUNDING
from mor_core.linalg.definite import is_semidefinite, is_symmetric
from mor_core.linalg.elasticity import port_shares
from mor_core.systems import SecondOrder, StateSpace

FAITHFUL = 1e-4
"""A notice says if a projected stable part may be off by this share of the highest resonance."""


def structure_of(model: StateSpace) -> SecondOrder | None:
    """The model less its feedthrough, if it is M x'' + D x' + K x = B u, with M, D, K >= 0.

    The first half of its equations must say that the second half of its states are the velocities.
    """
    found = model.cached("second order", lambda: _second_order(model))
    return found if found and found.cached("passive", lambda: _is_passive(found)) else None


def projection_of(structure: SecondOrder) -> Projection:
    return structure.cached("projection", lambda: project(structure))


def is_undamped(model: StateSpace) -> bool:
    """Whether it is a structure without any damping, whose ports see at least one mode."""
    if (structure := structure_of(model)) is None or structure.D.count_nonzero():
        return False
    return projection_of(structure).peak > 0


def undamped_error(squares: Array) -> NotApplicableError:
    """For a structure with these squared natural frequencies."""
    lowest = np.sqrt(np.min(squares[squares > 0], initial=np.inf))
    return NotApplicableError(
        "The structure has no damping, so the error is infinite at every mode that is left out. "
        f"Its lowest mode is at {lowest:.4g} rad/s. Add some, as with --damping 2%, or keep the "
        "lowest modes with --method so-modal."
    )


def in_modes(structure: SecondOrder) -> SecondOrder:
    """A small structure in its modes, if it has rigid ones and mass everywhere; else as it is."""
    with contextlib.suppress(NotApplicableError):
        if structure.symmetric and structure.inputs and not structure.large:
            modes = structure.modes()
            if modes.rigid and len(modes.squares) == len(structure.B):
                return structure.cached(
                    "in modes", lambda: modal_form(structure, modes.shapes, modes.rigid)
                )
    return structure


def modal_form(structure: SecondOrder, V: Array, rigid: int) -> SecondOrder:
    """The projection on Ritz modes that are orthonormal in M, of which the first are rigid.

    What only rounding adds to its zeros is taken out.
    """
    plain, law = structure.project(V), structure.law
    D, K = dense(plain.D), dense(plain.K)
    K[:rigid] = K[:, :rigid] = 0
    K = np.diag(K.diagonal()) if structure.symmetric else K
    if law and structure.symmetric:
        D = np.diag(law.rates(K.diagonal()))
    elif rigid:
        terms = np.abs(V[:, :rigid]).T @ (abs(structure.D) @ np.abs(V))
        noise = max(ROUNDING, structure.precision) * terms
        drags = D.diagonal()[:rigid]
        idle = drags <= np.maximum(noise.diagonal(), ROUNDING * drags.max())
        noise[idle & is_symmetric(structure.D)] = np.inf
        D[:rigid] *= np.abs(D[:rigid]) > noise
        D[:, :rigid] *= np.abs(D[:, :rigid]) > noise.T
    B, *outputs = (
        port_shares(ports, V, rigid)
        for ports in (structure.B.T, structure.C, structure.Cv, structure.Ca)
    )
    return structure.like(np.eye(len(K)), D, K, B.T, *outputs)


def decompose_structure(
    model: StateSpace, decompose: Callable[[StateSpace], Parts]
) -> Parts | None:
    """The parts of a structure, given the means to `decompose` its dense projection.

    With rigid-body modes the stable part is that of the projection, and else the model itself. The
    result is None for other models, and for a structure that has undamped modes beside damped ones.
    """
    if (structure := structure_of(model)) is None:
        return None
    whole = Parts(model, StateSpace.gain(0 * model.D), np.zeros((0, *model.shape)))
    if structure.definite:
        notify("The full model is stable: M, D and K are positive definite.", Code.SOURCE_STABILITY)
        return whole
    if is_undamped(model):
        raise undamped_error(np.diag(projection_of(structure).modal.K))
    projection, parts = projection_of(structure), projected_parts(model, structure, decompose)
    if parts.unstable.poles.any():
        return None
    notify(
        f"The structure has {projection.rigid} rigid-body mode(s), whose stiffness is within the "
        "rounding of K and is taken as 0. Its other slow modes are damped. The fast ones are "
        "assumed stable; that is not proved.",
        Code.SOURCE_STABILITY,
    )
    if not projection.rigid:
        return dataclasses.replace(whole, proved=False)
    if (gap := gains(projection.gaps).max(initial=0)) > FAITHFUL * projection.peak:
        notify(
            f"The stable part is a projection on {len(projection.modal.K)} shapes, which may be "
            f"off by {gap:.2g}. A measured error includes that.",
            Code.NOT_CONVERGED,
        )
    return parts


def projected_parts(
    model: StateSpace, structure: SecondOrder, decompose: Callable[[StateSpace], Parts]
) -> Parts:
    """Those of the projection, with bases if the model's states are positions and velocities."""
    modal = projection_of(structure).modal
    with collect_notices():
        parts = decompose(modal.first_order().replace(D=model.D))
    bases = None
    if parts.bases and not (model.A - structure.first_order().A).count_nonzero():
        bases = modal.bases(structure.M).lift(parts.bases)
    return dataclasses.replace(parts, proved=False, bases=bases)


def _second_order(model: StateSpace) -> SecondOrder | None:
    n, odd = divmod(model.states, 2)
    if odd or model.dt or not is_sparse(model.A) or model.B[:n].any():
        return None
    A, E = (scipy.sparse.csr_array(M) for M in (model.A, model.pencil.at(np.inf)))
    link = E[:n, :n]
    if any(M.count_nonzero() for M in (A[:n, :n], E[:n, n:], E[n:, :n], A[:n, n:] - link)):
        return None
    if not link.diagonal().all():
        return None
    sign = np.sign(E[n, n])
    M, D, K = sign * E[n:, n:], -sign * A[n:, n:], -sign * A[n:, :n]
    return SecondOrder(M, D, K, sign * model.B[n:], model.C[:, :n], model.C[:, n:])


def _is_passive(structure: SecondOrder) -> bool:
    pattern = structure.pattern
    return structure.definite or (
        has_condensable_mass(structure)
        and all(is_semidefinite(X, abs(X), pattern.ordering) for X in (structure.D, structure.K))
    )
