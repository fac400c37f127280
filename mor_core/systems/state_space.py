"""State-space models: dense, sparse and descriptor."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
import scipy.linalg
import scipy.sparse

from mor_core.base.arrays import (
    EPS,
    MAX_ENTRIES,
    Array,
    Matrix,
    dense,
    finite_array,
    is_identity,
    is_sparse,
    port_matrix,
    read_only,
    square_matrix,
)
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.linalg import Resolvent
from mor_core.linalg.checked import approximate_inverse
from mor_core.linalg.deflation import Deflated
from mor_core.linalg.extended import RESOLUTION, Extended
from mor_core.linalg.pencil import Pencil, SingularShiftError
from mor_core.linalg.refinement import Refined, axis_point, compact, gathered, transfer_value
from mor_core.linalg.schur import schur_eigenvalues, state_scaling
from mor_core.linalg.working_copy import WorkingCopy, working_copy
from mor_core.sampling.evaluation import sample
from mor_core.systems.base import Form, System
from mor_core.systems.signals import Ports

DEFLATION_PROBES = 6
DEFLATION_ACCURACY = 1e-7


class StateSpace(System):
    """E x' = A x + B u, y = C x + D u; with `dt`, x' is the next state.

    A and E may be sparse, and E singular. `+`, `-` and `*` connect systems in parallel and in
    series, so `G - Gr` is the error system.
    """

    form = Form.STATE_SPACE
    states: int
    _defining: ClassVar[tuple[str, ...]] = ("A", "B", "C", "D", "E")
    _refine = False

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        E: Any = None,
        dt: float | None = None,
        *,
        ports: Ports | None = None,
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
    ) -> None:
        self.A: Matrix = square_matrix("A", A)
        self.states = int(self.A.shape[0])
        if self.states == 0 and D is not None and (np.size(B) == 0 == np.size(C)):
            p, m = np.atleast_2d(dense(D)).shape[:2]
            B, C = np.zeros((0, m)), np.zeros((p, 0))
        self.B = port_matrix("B", B, self.states, axis=0)
        self.C = port_matrix("C", C, self.states, axis=1)
        shape = self.C.shape[0], self.B.shape[1]
        self.D = feedthrough(D, shape)
        self.E: Matrix | None = None if E is None else self._mass_matrix(E)
        if is_sparse(self.A) != is_sparse(self.E) and self.E is not None:
            self.A, self.E = (read_only(scipy.sparse.csc_array(M)) for M in (self.A, self.E))
        self.pencil = Pencil(self.A, self.E)
        super().__init__(*shape, dt, ports, input_names, output_names)

    @staticmethod
    def gain(D: Any, dt: float | None = None) -> StateSpace:
        """A system with no states."""
        return StateSpace([], [], [], D, dt=dt)

    def state_space(self) -> StateSpace:
        return self

    def replace(self, **changes: Any) -> StateSpace:
        """A copy with other values for some of A, B, C, D, E, dt, ports and the names."""
        copy = self._pass_names_to(StateSpace(**self._arguments() | changes), but=changes)
        if not {"A", "E"} & changes.keys():
            copy.pencil = self.pencil
        return copy

    @property
    def large(self) -> bool:  # type: ignore[override]
        """Whether the model takes the sparse path, on which errors are estimated.

        So does a small model whose singular E is too badly scaled to be deflated accurately.
        """
        if self.pencil.large or self.E is None:
            return self.pencil.large
        return not self.cached("deflates", self._deflates)

    def on_sparse_path(self) -> StateSpace:
        """A `large` model whose pencil says so, to solvers and to the models that share it."""
        if self.pencil.large:
            return self
        copy = self.replace()
        copy.pencil = Pencil(self.A, self.E, large=True)
        return copy

    @property
    def T(self) -> StateSpace:
        """The transposed system."""
        E = None if self.E is None else self.E.T
        return StateSpace(self.A.T, self.C.T, self.B.T, self.D.T, E, self.dt, ports=self.ports)

    @property
    def poles(self) -> Array:
        """The finite eigenvalues of the pencil, whether or not the ports see them."""
        if self.pencil.triangular:
            return schur_eigenvalues(self.A)
        self._require_dense()
        return self._resolvent.poles.copy()

    def project(self, V: Array, W: Array | None = None) -> StateSpace:
        """The model (W'AV, W'B, CV, D, W'EV). W defaults to V."""
        W = V if W is None else W
        A, E = W.T @ self.pencil.apply(V), W.T @ self.pencil.mass(V)
        return StateSpace(A, W.T @ self.B, self.C @ V, self.D, E, self.dt)

    def deflated(self, checked: bool = True) -> Deflated:
        """Dense, well-scaled matrices without E, and the polynomial part with D as its constant.

        If `checked`, a model for which they would be inaccurate is refused.
        """
        if checked:
            self._require_dense()
        if self.E is None:
            return self.cached("scaled", self._scaled)
        form = self.working_copy.without_mass[0]
        return form._replace(polynomial=self._polynomial)

    @property
    def working_copy(self) -> WorkingCopy:
        """The triangular form from which a dense model is analysed. D is not in it."""

        def build() -> WorkingCopy:
            self.pencil.require_dense("This computation")
            E = None if self.E is None else dense(self.E)
            return working_copy(dense(self.A), E, self.B, self.C, bool(self.dt), self._refine)

        return self.cached("working copy", build)

    def sharpened(self) -> StateSpace:
        """The same model, with a working copy that is found in extended precision in any case."""
        if self.working_copy.rounding != EPS:
            return self
        copy = self.cached("sharpened", self.replace)
        copy._refine = True
        return copy

    def standard(self) -> StateSpace:
        """The same transfer function with dense matrices and no E."""
        if self.E is None and not is_sparse(self.A):
            return self
        A, B, C, polynomial = self.deflated()
        if polynomial[1:].any():
            raise NotApplicableError(
                "The model's response grows without bound, so it has no form without E. "
                "Use decompose() to split off the polynomial part."
            )
        return self._pass_names_to(StateSpace(A, B, C, polynomial[0], dt=self.dt, ports=self.ports))

    def evaluate(self, points: Array) -> Array:
        if self.large:
            return sample(self, points, self.pencil)
        return self._deflated_values(points)

    def solve_at(self, point: complex) -> Array:
        """The transfer function at one point, by one factorisation."""
        if np.isinf(point):
            return self.D if self.large else self.deflated().polynomial[0]
        try:
            factors = self.pencil.factor(point, keep=False)
        except SingularShiftError:
            return np.full(self.shape, np.inf)
        if self.outputs < self.inputs:
            return np.asarray(factors.solve(self.C.T, transposed=True).T @ self.B + self.D)
        return np.asarray(self.C @ factors.solve(self.B) + self.D)

    def refined_value(self, point: Extended) -> Refined:
        """The transfer function at one finite point, by a refined solve, with its error."""
        terms = self.cached("terms", lambda: [compact(-self.A), compact(self.pencil.at(np.inf))])
        solve = None
        if self.pencil.large:
            with contextlib.suppress(SingularShiftError):
                factors = self.pencil.factor(complex(point.high), keep=False)
                solve = approximate_inverse(terms, point, factors)
        values, errors = transfer_value(terms, self.B, [self.C], point, solve)
        return Refined(values + self.D, errors)

    def __neg__(self) -> StateSpace:
        return self * -1.0

    def __add__(self, other: StateSpace) -> StateSpace:
        self._check_connection(other, self.shape == other.shape)
        A, E = self._stacked_pencil(other)
        B, C = np.vstack([self.B, other.B]), np.hstack([self.C, other.C])
        return StateSpace(A, B, C, self.D + other.D, E, self.dt)

    def __sub__(self, other: StateSpace) -> StateSpace:
        return self + -other

    def __mul__(self, other: StateSpace | float) -> StateSpace:
        if not isinstance(other, StateSpace):
            return self.replace(C=other * self.C, D=other * self.D, ports=None)
        self._check_connection(other, self.inputs == other.outputs)
        A, E = self._stacked_pencil(other)
        into, out_of = np.vstack([self.B, 0 * other.C.T]), np.hstack([0 * self.B.T, other.C])
        convert = scipy.sparse.csc_array if is_sparse(A) else np.asarray
        B, C = np.vstack([self.B @ other.D, other.B]), np.hstack([self.C, self.D @ other.C])
        return StateSpace(A + convert(into) @ convert(out_of), B, C, self.D @ other.D, E, self.dt)

    def __rmul__(self, factor: float) -> StateSpace:
        return self * factor

    @property
    def _polynomial(self) -> Array:
        """The coefficients of 1, s, s^2 and so on."""
        polynomial = self.working_copy.form.polynomial
        return np.concatenate([polynomial[:1] + self.D, polynomial[1:]])

    @property
    def _resolvent(self) -> Resolvent:
        def build() -> Resolvent:
            if self.pencil.triangular:
                return Resolvent(*self.deflated()[:3], self.D)
            return Resolvent(*self.working_copy.form[:3], self._polynomial[0])

        return self.cached("resolvent", build)

    def _deflated_values(self, points: Array) -> Array:
        if self.E is None:
            return self._resolvent(points)
        values, growth = self._resolvent(points), self._polynomial[1:]
        if growth.any():
            finite = np.isfinite(points)
            values[finite] += np.tensordot(
                points[finite, None] ** np.arange(1, len(growth) + 1), growth, 1
            )
            values[~finite] = np.where(growth.any(axis=0), np.inf, values[~finite])
        return values

    def _deflates(self) -> bool:
        """Whether the deflated form gives the same response as direct solves."""
        try:
            A = self.working_copy.form.A
        except InputError:
            if self.pencil.is_singular():
                raise
            return False
        if len(A) == self.states:
            return True
        sizes = np.abs(self._resolvent.poles)
        # A pole at 0 may come out as rounding, and probes beside it would show only that.
        sizes = sizes[sizes > RESOLUTION * sizes.max()] if sizes.any() else np.ones(1)
        points = (0.6 + 0.8j) * np.geomspace(sizes.min() / 3, sizes.max() / 3, DEFLATION_PROBES)
        proper, solved = (
            self._resolvent(points),
            gathered([*map(self.refined_value, map(Extended, points))]),
        )
        direct = solved.values.high
        misses = (np.abs(self._deflated_values(points) - direct) - solved.errors).max(axis=(1, 2))
        floor = (
            np.abs(proper).max()
            + EPS * np.abs(self.B).max() * np.abs(self.C).max() / abs(self.A).max()
        )
        return bool(
            np.all(misses <= DEFLATION_ACCURACY * (floor + np.abs(direct).max(axis=(1, 2))))
        )

    def _require_dense(self) -> None:
        if self.large:
            self.on_sparse_path().pencil.require_dense("This computation")

    def _scaled(self) -> Deflated:
        self.pencil.require_dense("This computation")
        A = dense(self.A)
        d = state_scaling(A, self.B, self.C)
        return Deflated(A * d / d[:, None], self.B / d[:, None], self.C * d, self.D[None])

    def _refined_at(self, frequency: float) -> Refined:
        if np.isinf(frequency) or not self.states:
            return super()._refined_at(frequency)
        return self.refined_value(axis_point(frequency, self.dt))

    def _contents(self) -> Iterable[Any]:
        # Checkpoints hold the digest of A, B, C, Cv, D, E, M, K and Ts, with 0 for those missing.
        E = 0.0 if self.E is None else self.E
        return self.A, self.B, self.C, 0.0, self.D, E, 0.0, 0.0, self.dt or 0.0

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*StateSpace._defining, "dt", "ports")}

    def _redefined(self, name: str, value: Any) -> System:
        try:
            return self.replace(**{"D": self.D if self.D.any() else None, name: value})
        except InputError as error:
            raise InputError(f"{error} To change several matrices, use replace().") from None

    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> StateSpace:
        D = self.D[np.ix_(outputs, inputs)]
        return self.replace(B=self.B[:, inputs], C=self.C[outputs], D=D, ports=ports)

    def _mass_matrix(self, value: Any) -> Matrix | None:
        E = square_matrix("E", value)
        if E.shape[0] == 0:
            return None
        if E.shape != self.A.shape:
            raise InputError(
                f"E has shape {E.shape}, but A has shape {self.A.shape}. They must be equal."
            )
        return None if is_identity(E) else E

    def _check_connection(self, other: StateSpace, fits: bool) -> None:
        if not fits or self.dt != other.dt:
            raise InputError(
                f"Cannot connect {self!r} with {other!r}: their sizes or sample times differ. "
                "Select matching channels, in one time base."
            )

    def _stacked_pencil(self, other: StateSpace) -> tuple[Matrix, Matrix | None]:
        def stack(*blocks: Matrix) -> Matrix:
            if self.large or other.large:
                return scipy.sparse.block_diag([scipy.sparse.csc_array(b) for b in blocks], "csc")
            return scipy.linalg.block_diag(*map(dense, blocks))

        if self.E is None and other.E is None:
            return stack(self.A, other.A), None
        return stack(self.A, other.A), stack(self.pencil.at(np.inf), other.pencil.at(np.inf))


def feedthrough(value: Any, shape: tuple[int, int]) -> Array:
    """A checked D. A scalar 0 stands for a zero matrix of any size."""
    if shape[0] * shape[1] > MAX_ENTRIES:
        raise InputError(
            f"With {shape[0]} outputs and {shape[1]} inputs, D would have more than "
            f"{MAX_ENTRIES:,} entries. Select fewer inputs and outputs."
        )
    D = finite_array("D", np.zeros(shape) if value is None else value)
    if D.size <= 1 and not D.any():
        return finite_array("D", np.zeros(shape))
    if D.ndim < 2 and min(shape) == 1 and D.size == max(shape):
        return D.reshape(shape)
    if D.shape != shape:
        raise InputError(
            f"D has shape {D.shape}, but the model has {shape[0]} outputs and {shape[1]} inputs. "
            f"Give D the shape {shape}; only 0 may be given as a scalar."
        )
    return D


def polynomial_system(coefficients: Array, dt: float | None = None) -> StateSpace:
    """The descriptor model of the sum over k >= 1 of s^k coefficients[k - 1]."""
    degree, p, m = coefficients.shape
    if not coefficients.any():
        return StateSpace.gain(np.zeros((p, m)), dt)
    sizes = np.abs(coefficients).max(axis=(1, 2), keepdims=True)
    used = scipy.linalg.orth((coefficients / np.where(sizes, sizes, 1)).reshape(-1, m).T)
    rank = used.shape[1]
    # Block k of the state is the k-th derivative of the inputs that are used.
    E = np.kron(np.eye(degree + 1, k=-1), np.eye(rank))
    B = np.vstack([-used.T, np.zeros((degree * rank, m))])
    C = np.hstack([np.zeros((p, rank)), *(coefficients @ used)])
    return StateSpace(np.eye(len(E)), B, C, None, E, dt)
