"""The hooks of a plugin package. Each returns classes; the work is ordinary method calls."""

from collections.abc import Iterable

import pluggy

from mor_core.base.options import Plugin

PROJECT = "mor"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def mor_reducers() -> Iterable[type[Plugin]]:
    """Reduction methods: subclasses of `Reducer`."""
    return ()


@hookspec
def mor_positivity() -> Iterable[type[Plugin]]:
    """Ways to impose positivity at all frequencies: subclasses of `PositivityConstraint`."""
    return ()


@hookspec
def mor_conic_solvers() -> Iterable[type[Plugin]]:
    """Cone program solvers: subclasses of `ConicSolver`."""
    return ()


@hookspec
def mor_equation_solvers() -> Iterable[type[Plugin]]:
    """Lyapunov, Sylvester and Riccati solvers: subclasses of `EquationSolver`."""
    return ()


@hookspec
def mor_sparse_solvers() -> Iterable[type[Plugin]]:
    """Sparse factorisations: subclasses of `SparseSolver`."""
    return ()


@hookspec
def mor_formats() -> Iterable[type[Plugin]]:
    """File readers and writers: subclasses of `FileFormat`."""
    return ()
