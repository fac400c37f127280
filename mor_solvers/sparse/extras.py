"""Supernodal solvers that are installed as extras, and the choice among all of them."""

import functools
import importlib
import importlib.util
import threading
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import scipy.sparse

import mor_core as mor
from mor_core.kit import EPS, Array, Factorisation, Matrix, Ordering, thread_limit
from mor_solvers.sparse.direct import HEAVY_FILL, Direct, is_symmetric

LEAST_SIZE = 2000
BACKWARD_ERROR = 1e4 * EPS
"""Factors that solve a trial system worse than this are not used."""
_PARDISO_TYPES = {(False, True): -2, (True, True): 6, (False, False): 11, (True, False): 13}
"""By whether the matrix is complex, and symmetric."""
_ORDERING, _PERTURBATION, _SCALING, _MATCHING, _PIVOTING = 1, 9, 10, 12, 20
"""Places in PARDISO's iparm."""


class _Extra(Direct):
    """It orders for itself. A matrix that it finds singular, or solves badly, goes to `direct`."""

    module: ClassVar[str]
    extra: ClassVar[str]

    @classmethod
    def is_installed(cls) -> bool:
        return importlib.util.find_spec(cls.module) is not None

    def factor(self, matrix: Matrix, ordering: Ordering) -> Factorisation:
        try:
            library = importlib.import_module(self.module)
        except ImportError as error:
            raise mor.NotApplicableError(
                f"{self.name} is not installed. Run: pip install 'morkit[{self.extra}]'"
            ) from error
        try:
            factors = _Blocks(self._solver(library, matrix, is_symmetric(matrix)), matrix.dtype)
            if _solves(matrix, factors):
                return factors
        except (RuntimeError, ValueError):
            pass
        return super().factor(matrix, ordering)

    def _solver(
        self, library: Any, matrix: Matrix, symmetric: bool
    ) -> Callable[[Array, bool], Array]:
        raise NotImplementedError


class Rslab(_Extra):
    """rslab's L D L' for real and complex symmetric matrices, and its LU for the others."""

    name = module = extra = "rslab"

    def _solver(
        self, library: Any, matrix: Matrix, symmetric: bool
    ) -> Callable[[Array, bool], Array]:
        settings = {}
        if not hasattr(library, "set_threads"):  # Version 1 takes the count with each call.
            settings["threads"] = thread_limit()
        elif library.threads() != thread_limit():
            library.set_threads(thread_limit())
        factors = (library.ldlt if symmetric else library.lu)(matrix, **settings)

        def solve(right: Array, transposed: bool) -> Array:
            if transposed and not symmetric:
                return np.transpose([factors.solve_transpose(b.copy()) for b in right.T])
            return np.asarray(factors.solve_many(np.ascontiguousarray(right)))

        return solve


class Pardiso(_Extra):
    """Intel's PARDISO, on x86 processors."""

    name = extra = "pardiso"
    module = "pymklpardiso"

    def _solver(
        self, library: Any, matrix: Matrix, symmetric: bool
    ) -> Callable[[Array, bool], Array]:
        if symmetric and not matrix.diagonal().all():
            raise ValueError("PARDISO needs every diagonal entry of a symmetric matrix.")
        general, lock = int(not symmetric), threading.Lock()
        settings = {
            _ORDERING: 2,
            _PERTURBATION: 16,
            _SCALING: general,
            _MATCHING: general,
            _PIVOTING: 1,
        }
        kind = _PARDISO_TYPES[np.iscomplexobj(matrix.data), symmetric]
        given = scipy.sparse.triu(matrix) if symmetric else matrix

        @functools.cache
        def factors(transposed: bool) -> Any:
            """The binding cannot solve with the transpose of its factors."""
            stored = scipy.sparse.csr_array(given.T if transposed else given, copy=True)
            stored.sum_duplicates()
            return library.PardisoSolver(stored, kind, settings)

        def solve(right: Array, transposed: bool) -> Array:
            with lock:
                return np.asarray(
                    factors(transposed and not symmetric).solve(np.asfortranarray(right))
                )

        return solve


class Automatic(Direct):
    """`rslab` or `pardiso` for the heavy factors of 3-D models, if installed; else `direct`."""

    name = "auto"

    def factor(self, matrix: Matrix, ordering: Ordering) -> Factorisation:
        size = matrix.shape[0]
        if size >= LEAST_SIZE and ordering.entries >= HEAVY_FILL * size:
            for extra in (Rslab, Pardiso):
                if extra.is_installed():
                    return extra(**vars(self)).factor(matrix, ordering)
        return super().factor(matrix, ordering)


class _Blocks:
    """Right sides of any shape and type, for a solver of blocks of its own type."""

    def __init__(self, solve: Callable[[Array, bool], Array], kind: Any) -> None:
        self._solve, self._kind = solve, kind

    def solve(self, right: Array, transposed: bool = False) -> Array:
        if np.iscomplexobj(right) and self._kind.kind != "c":
            return self.solve(right.real, transposed) + 1j * self.solve(right.imag, transposed)
        if not right.size:
            return right.astype(self._kind)
        block = right.reshape(len(right), -1).astype(self._kind)
        return self._solve(block, transposed).reshape(right.shape)


def _solves(matrix: Matrix, factors: Factorisation) -> bool:
    """Both libraries may perturb a small pivot without a word."""
    sizes = abs(matrix)
    right = np.ravel(sizes.sum(axis=1)) * np.random.default_rng(0).uniform(-1, 1, sizes.shape[0])
    x = factors.solve(right)
    allowed = BACKWARD_ERROR * (sizes @ np.abs(x) + np.abs(right))
    return bool(np.all(np.abs(matrix @ x - right) < allowed))
