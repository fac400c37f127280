"""The hooks of a plugin package. Each returns classes; the work is ordinary method calls."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from mor_core.conic import ConicSolver
    from mor_core.io.format import FileFormat
    from mor_core.linalg.equations import EquationSolver
    from mor_core.linalg.sparse import SparseSolver
    from mor_core.methods.reducer import Reducer
    from mor_core.positivity import PositivityConstraint

PROJECT = "mor"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def mor_reducers() -> Iterable[type[Reducer]]:
    """Reduction methods."""
    return ()


@hookspec
def mor_positivity() -> Iterable[type[PositivityConstraint]]:
    """Ways to impose positivity at all frequencies."""
    return ()


@hookspec
def mor_conic_solvers() -> Iterable[type[ConicSolver]]:
    """Cone program solvers."""
    return ()


@hookspec
def mor_equation_solvers() -> Iterable[type[EquationSolver]]:
    """Lyapunov, Sylvester and Riccati solvers."""
    return ()


@hookspec
def mor_sparse_solvers() -> Iterable[type[SparseSolver]]:
    """Sparse factorisations."""
    return ()


@hookspec
def mor_formats() -> Iterable[type[FileFormat]]:
    """File readers and writers."""
    return ()
