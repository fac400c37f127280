"""The interface to sparse factorisations."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

from mor_core.arrays import Array, Matrix
from mor_core.options import Plugin


class Factorisation(Protocol):
    def solve(self, right: Array, transposed: bool = False) -> Array:
        """Solve with the matrix or its plain transpose, for a block of right sides."""


class SparseSolver(Plugin, ABC):
    """Orders a pattern once, then factorises any number of matrices that have it."""

    @abstractmethod
    def order(self, pattern: Matrix) -> Array:
        """A fill-reducing permutation, to be applied to rows and columns alike."""

    @abstractmethod
    def estimate_bytes(self, pattern: Matrix, ordering: Array) -> float:
        """The memory of one real factorisation, without computing it."""

    @abstractmethod
    def factor(self, matrix: Matrix, ordering: Array) -> Factorisation:
        """Factorise, or raise `numpy.linalg.LinAlgError` if the matrix is singular."""

    @abstractmethod
    def is_positive_definite(self, matrix: Matrix, ordering: Array) -> bool:
        """Whether a symmetric matrix has a Cholesky factorisation."""
