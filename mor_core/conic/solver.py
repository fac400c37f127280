"""The interface of conic solvers."""

import dataclasses
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from mor_core.base.errors import NotApplicableError
from mor_core.base.options import Plugin
from mor_core.conic.cones import ConeKind, unpack
from mor_core.conic.lowering import CONSISTENCY, Decided, embed_complex, expand_squares, whiten
from mor_core.conic.problem import ConicProblem, ConicSolution, Status
from mor_core.runtime.resources import require_memory

LARGE_PROGRAM = 1e8
"""Bytes of coefficients from which the memory is checked."""


@dataclasses.dataclass(frozen=True)
class SolverCapabilities:
    """What a back end takes as it is. Shared code rewrites the rest."""

    complex_cones: bool = False
    squares: bool = False
    max_unknowns: int = 4000
    accuracy: float = 1e-6
    """The relative error of its optima at its default tolerance."""


class ConicSolver(Plugin, ABC):
    """An adapter to one back end. Subclasses implement `run`."""

    plugin_hook: ClassVar[str] = "mor_conic_solvers"
    capabilities: ClassVar[SolverCapabilities] = SolverCapabilities()

    @abstractmethod
    def run(self, problem: ConicProblem, accuracy: float) -> ConicSolution:
        """Solve a lowered program: no equalities, orthonormal coefficients, at least one unknown.

        `accuracy` is the relative error that the caller can live with; 0 asks for the solver's
        own tolerance.
        """

    def solve(self, problem: ConicProblem, accuracy: float = 0.0) -> ConicSolution:
        """Solve any program."""
        self.check(problem)
        size = 40.0 * problem.unknowns * sum(cone.offset.size for cone in problem.cones)
        if size > LARGE_PROGRAM:
            require_memory(size, f"A cone program for {self.name}", "Lower the order")
        steps = [whiten]
        steps += [] if self.capabilities.complex_cones else [embed_complex]
        steps = steps if self.capabilities.squares else [expand_squares, *steps]
        lifts = []
        try:
            for step in steps:
                problem, lift = step(problem)
                lifts.append(lift)
        except Decided as verdict:
            return ConicSolution(verdict.status)
        solution = self.run(problem, accuracy) if problem.unknowns else self._constant(problem)
        for lift in reversed(lifts):
            solution = lift(solution)
        return solution

    def check(self, problem: ConicProblem) -> None:
        """Refuse a program that is too large for this back end."""
        unknowns = problem.unknowns
        if not self.capabilities.squares:
            sizes = [gram.shape[1] for cone in problem.cones for gram in cone.grams]
            unknowns += sum(size * (size + 1) // 2 for size in sizes)
        if unknowns > self.capabilities.max_unknowns:
            raise NotApplicableError(
                f"This cone program has {unknowns} unknowns, and the {self.name} solver takes at "
                f"most {self.capabilities.max_unknowns}. Lower the order or the degrees, or use "
                "the ipm solver with exchange or gram positivity."
            )

    def _constant(self, problem: ConicProblem) -> ConicSolution:
        """A program whose unknowns the equalities have all fixed."""
        if any(cone.kind is ConeKind.SQUARES for cone in problem.cones):
            expanded, lift = expand_squares(problem)
            return lift(self.solve(expanded))
        for cone in problem.cones:
            if cone.kind is ConeKind.SEMIDEFINITE:
                margins = np.linalg.eigvalsh(unpack(cone.offset, cone.size))
            else:
                margins = cone.offset[:, 0] - np.linalg.norm(cone.offset[:, 1:], axis=1)
            if margins.min() < -CONSISTENCY * np.abs(cone.offset).max():
                return ConicSolution(Status.INFEASIBLE)
        return ConicSolution(Status.OPTIMAL, np.zeros(0), [0 * c.offset for c in problem.cones])
