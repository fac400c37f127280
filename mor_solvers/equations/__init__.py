"""Solvers of Lyapunov, Sylvester and Riccati equations."""

import mor_core as mor
from mor_solvers.equations.adi import Adi
from mor_solvers.equations.dense import BartelsStewart, Hammarling, HessenbergSchur
from mor_solvers.equations.galerkin import AdiGalerkin, ExtendedKrylov, Krylov, RationalKrylov
from mor_solvers.equations.newton_adi import NewtonAdi
from mor_solvers.equations.riccati import Newton, Schur
from mor_solvers.equations.sign import Sign


@mor.hookimpl
def mor_equation_solvers() -> list[type[mor.EquationSolver]]:
    dense = Hammarling, BartelsStewart, HessenbergSchur, Sign, Schur, Newton
    return [*dense, Adi, Krylov, ExtendedKrylov, RationalKrylov, AdiGalerkin, NewtonAdi]
