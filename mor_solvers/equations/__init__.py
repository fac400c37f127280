"""Solvers of Lyapunov, Sylvester and Riccati equations."""

from mor_core import EquationSolver, hookimpl
from mor_solvers.equations.dense import BartelsStewart, Hammarling, HessenbergSchur


@hookimpl
def mor_equation_solvers() -> list[type[EquationSolver]]:
    return [Hammarling, BartelsStewart, HessenbergSchur]
