"""Cone programs in one neutral form, a way to write them down, and the interface of solvers."""

from mor_core.conic.affine import Affine, Term, block
from mor_core.conic.cones import Cone, ConeKind, pack, unpack
from mor_core.conic.lowering import Decided, Lowered, eliminate_equalities
from mor_core.conic.problem import ConicProblem, ConicSolution, Program, Status
from mor_core.conic.solver import ConicSolver, SolverCapabilities

__all__ = [
    "Affine", "Cone", "ConeKind", "ConicProblem", "ConicSolution", "ConicSolver", "Decided",
    "Lowered", "Program", "SolverCapabilities", "Status", "Term", "block", "eliminate_equalities",
    "pack", "unpack",
]  # fmt: skip
