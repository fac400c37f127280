"""Conic solvers. Each imports its back end on first use."""

from mor_core import ConicSolver, hookimpl
from mor_solvers.conic.cvxopt import Cvxopt
from mor_solvers.conic.ellipsoid import Ellipsoid
from mor_solvers.conic.ipm import InteriorPoint
from mor_solvers.conic.picos import Picos
from mor_solvers.conic.scs import Scs


@hookimpl
def mor_conic_solvers() -> list[type[ConicSolver]]:
    return [InteriorPoint, Cvxopt, Scs, Picos, Ellipsoid]
