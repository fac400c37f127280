"""The interface to sparse factorisations."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Protocol

from mor_core.base.arrays import Array, Matrix
from mor_core.base.options import Plugin


class Ordering(NamedTuple):
    """A fill-reducing permutation of rows and columns alike, and the entries of one factor."""

    permutation: Array
    entries: float


class Factorisation(Protocol):
    """A factorised square matrix, as `SparseSolver.factor` and `Pencil.factor` return it."""

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """Solve with the matrix or its plain transpose, for a block of right sides."""


class SparseSolver(Plugin, ABC):
    """Orders a pattern once, then factorises any number of matrices that have it."""

    plugin_hook: ClassVar[str] = "mor_sparse_solvers"

    @abstractmethod
    def order(self, pattern: Matrix) -> Ordering:
        """A fill-reducing ordering for the matrices whose entries lie within this pattern."""

    @abstractmethod
    def factor(self, matrix: Matrix, ordering: Ordering) -> Factorisation:
        """Factorise, or raise `numpy.linalg.LinAlgError` if the matrix is singular."""

    @abstractmethod
    def is_positive_definite(self, matrix: Matrix, ordering: Ordering) -> bool:
        """Whether a symmetric matrix has a Cholesky factorisation."""
