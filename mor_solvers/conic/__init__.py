"""Conic solvers. Each imports its back end on first use."""

import mor_core as mor
from mor_solvers.conic.cvxopt import Cvxopt
from mor_solvers.conic.ellipsoid import Ellipsoid
from mor_solvers.conic.ipm import InteriorPoint
from mor_solvers.conic.picos import Picos
from mor_solvers.conic.scs import Scs


@mor.hookimpl
def mor_conic_solvers() -> list[type[mor.ConicSolver]]:
    return [InteriorPoint, Cvxopt, Scs, Picos, Ellipsoid]
