"""Mechanical models in second-order form."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, TypeVar

import numpy as np
import scipy.linalg
import scipy.sparse

from mor_core.base.arrays import EPS, Array, Matrix, dense, port_matrix, read_only, square_matrix
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.linalg.checked import approximate_inverse
from mor_core.linalg.definite import is_symmetric
from mor_core.linalg.elasticity import Elasticity, Modes, all_modes
from mor_core.linalg.extended import product
from mor_core.linalg.lanczos import lowest_modes
from mor_core.linalg.pencil import DENSE_LIMIT, Pencil
from mor_core.linalg.refinement import Refined, axis_point, compact, transfer_value
from mor_core.linalg.sparse import Factorisation, SparseSolver
from mor_core.runtime.context import current
from mor_core.runtime.resources import require_memory
from mor_core.sampling.evaluation import sample
from mor_core.systems.base import Form, System
from mor_core.systems.damping import Damping, modal_damping
from mor_core.systems.facts import Facts
from mor_core.systems.signals import Ports, check_count, name_tuple
from mor_core.systems.slow_end import SlowEnd
from mor_core.systems.state_space import StateSpace

T = TypeVar("T")


class SecondOrder(System):
    """M x'' + D x' + K x = B u, y = C x + Cv x' + Ca x''. D is the damping matrix.

    With None for B and C it is a structure whose inputs and outputs are still to be chosen.
    `dof_names` label the rows. `precision` is the relative rounding of K's entries, which is
    coarser than that of a double if they were printed: a mode with less stiffness is rigid.
    """

    form = Form.SECOND_ORDER
    states: int
    _defining: ClassVar[tuple[str, ...]] = (
        "M",
        "D",
        "K",
        "B",
        "C",
        "Cv",
        "Ca",
        "dof_names",
        "precision",
    )

    def __init__(
        self,
        M: Any,
        D: Any,
        K: Any,
        B: Any,
        C: Any,
        Cv: Any = None,
        *,
        ports: Ports | None = None,
        Ca: Any = None,
        dof_names: Iterable[str] | None = None,
        precision: float = EPS,
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
    ) -> None:
        self.M, self.K, self._shared = sparse_square("M", M), sparse_square("K", K), Facts()
        if not self.M.shape == (shape := self._take_damping(D)) == self.K.shape:
            raise InputError(
                f"M, D and K have shapes {self.M.shape}, {shape} and {self.K.shape}. "
                "They must be equal; D is the damping matrix here."
            )
        n = int(self.M.shape[0])
        self.states, self.large = 2 * n, 2 * n > DENSE_LIMIT
        if B is None and C is None:
            self.B, self.C = read_only((np.zeros((n, 0)), np.zeros((0, n))))
        else:
            self.B, self.C = port_matrix("B", B, n, axis=0), port_matrix("C", C, n, axis=1)
        self.Cv, self.Ca = self._like_c("Cv", Cv), self._like_c("Ca", Ca)
        self.dof_names, self.precision = name_tuple("dof_names", dof_names), max(precision, EPS)
        check_count("degrees of freedom", self.dof_names, n)
        super().__init__(len(self.C), self.B.shape[1], None, ports, input_names, output_names)

    def replace(self, **changes: Any) -> SecondOrder:
        """A copy with other values for some arguments of the constructor."""
        copy = self._rebuilt(self._arguments() | changes)
        if not {"M", "K", "D", "ratio", "precision"} & changes.keys():
            copy._shared = self._shared
        return self._pass_names_to(copy, but=changes)

    def with_damping(self, damping: Any) -> SecondOrder:
        """With a ratio in every mode, as 0.02 or "2%", or "rayleigh:ALPHA,BETA", in place of D."""
        from mor_core.systems.modal_damping import damped

        law = Damping.of(damping)
        return self.cached(("damping", law), lambda: damped(self, law))

    def _with_law(self, law: Damping | None) -> SecondOrder:
        """The same new structure, told the law that its D was built from."""
        if law is not None:
            self._share("law", lambda: law)
        return self

    def like(self, M: Any, D: Any, K: Any, B: Any, C: Any, Cv: Any, Ca: Any) -> SecondOrder:
        """A structure with other matrices, and the signals of this one."""
        return self._pass_names_to(SecondOrder(M, D, K, B, C, Cv, Ca=Ca, ports=self.ports))

    def project(self, V: Array, W: Array | None = None) -> SecondOrder:
        """The structure (W'MV, W'DV, W'KV, W'B, CV). W defaults to V, which keeps symmetry."""
        M, K = self._projected(self.M, V, W), self._projected(self.K, V, W)
        outputs = (C @ V for C in (self.C, self.Cv, self.Ca))
        D = self._projected_damping(M, K, V, W)
        return self.like(M, D, K, (V if W is None else W).T @ self.B, *outputs)

    def modes(self, count: int | None = None) -> Modes:
        """The undamped modes: the rigid ones, and the `count` lowest others or, if small, all."""
        if self.large and count is not None:
            return self._by_drag(lowest_modes(self.elasticity, count))
        require_memory(60.0 * self.M.shape[0] ** 2, "Finding all modes", "Give their count")
        modes = self._share(
            "modes", lambda: self._by_drag(all_modes(self.K, self.M, self.precision))
        )
        end = None if count is None else modes.rigid + count
        return Modes(modes.squares[:end], modes.shapes[:, :end])

    @property
    def pattern(self) -> Pencil:
        """A pencil with the entries of M, D and K, which holds their one ordering."""
        return self._share("pattern", lambda: Pencil(*read_only(self._entries())))

    @property
    def elasticity(self) -> Elasticity:
        """The one factorisation of the stiffness, with the rigid modes and static shapes."""
        return self._share(
            "elasticity", lambda: Elasticity(self.K, self.M, self.precision, self.pattern.ordering)
        )

    @property
    def symmetric(self) -> bool:
        """Whether M and K are symmetric, up to rounding."""
        return self._share("symmetric", lambda: is_symmetric(self.M) and is_symmetric(self.K))

    @property
    def law(self) -> Damping | None:
        """The damping in terms of the modes, if it is Rayleigh's or one ratio."""
        return self._share("law", lambda: Damping.within(self.M, self.D, self.K, self.precision))

    @property
    def slow_end(self) -> SlowEnd:
        """For a symmetric structure with a `law`: a projection that grows as it is needed."""
        law = self.law
        assert law is not None
        return self.cached("slow end", lambda: SlowEnd(self, law))

    @property
    def definite(self) -> bool:
        """Whether M, D and K are symmetric positive definite, which proves stability."""
        return self._share(
            "definite", lambda: all(map(self.pattern.is_positive_definite, self._definite_terms()))
        )

    def first_order(self) -> StateSpace:
        """The model with positions and velocities as its states."""

        def build() -> StateSpace:
            self.require_ports()
            identity = scipy.sparse.eye_array(self.states // 2)
            A = scipy.sparse.block_array([[None, identity], [-self.K, -self.D]])
            E = scipy.sparse.block_diag([identity, self.M])
            forces = self._sensed_forces()
            B = np.vstack([0 * self.B, self.B])
            C = np.hstack([self.C - forces @ self.K, self.Cv - forces @ self.D])
            convert = scipy.sparse.csc_array if self.large else dense
            model = StateSpace(convert(A), B, C, forces @ self.B, convert(E), ports=self.ports)
            if self.large and not self.Ca.any():  # The two forms share one ordering and one proof.
                model.cached("second order", lambda: self)
            return self._pass_names_to(model)

        return self.cached("first order", build)

    def state_space(self) -> StateSpace:
        return self.first_order()

    def require_ports(self) -> None:
        """Refuse a structure whose inputs and outputs are still to be chosen."""
        if not self.inputs:
            example = self.dof_names[-1] if self.dof_names else self.states // 2
            raise InputError(
                f"The structure has no inputs. Name the degrees of freedom where forces act, as in "
                f"--inputs {example}; the outputs are the same unless you give --outputs."
            )

    def solve_at(self, point: complex) -> Array:
        """The transfer function at one point, by one factorisation of the size of M."""
        if np.isinf(point):
            return np.asarray(self._sensed_forces() @ self.B)
        s = point if point.imag else point.real
        if (factors := self.factor(s)) is None:
            return np.full(self.shape, np.inf)
        return np.asarray((self.C + s * self.Cv + s * s * self.Ca) @ factors.solve(self.B))

    def evaluate(self, points: Array) -> Array:
        return sample(self, points, self.pattern if self.large else None)

    def factor(self, s: complex) -> Factorisation | None:
        """The factorised s^2 M + s D + K, or None at a pole."""
        solver: SparseSolver = current().plugin("sparse_solvers", "sparse")
        try:
            return solver.factor(s * s * self.M + s * self.D + self.K, self.pattern.ordering)
        except np.linalg.LinAlgError:
            return None

    def _refined_at(self, frequency: float) -> Refined:
        if np.isinf(frequency):
            return self.first_order()._refined_at(frequency)
        terms = self.cached("terms", lambda: [compact(X) for X in (self.K, self.D, self.M)])
        point = axis_point(frequency, None)
        factors = self.factor(1j * frequency) if self.large else None
        solve = None if factors is None else approximate_inverse(terms, point, factors)
        return transfer_value(terms, self.B, [self.C, self.Cv, self.Ca], point, solve)

    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> SecondOrder:
        rows = {name: getattr(self, name)[outputs] for name in ("C", "Cv", "Ca")}
        return self.replace(B=self.B[:, inputs], ports=ports, **rows)

    def _contents(self) -> Iterable[Any]:
        usual = 0.0, self.B, self.C, self.Cv, self.D, 0.0, self.M, self.K, 0.0  # As a StateSpace's.
        return (*usual, self.Ca) if self.Ca.any() else usual

    def _check_signals(self) -> None:
        super()._check_signals()
        if self.dt:
            raise NotApplicableError(
                "dt cannot be set on M, D and K, which are in continuous time."
            )

    def _redefined(self, name: str, value: Any) -> System:
        return self.replace(**{name: value})

    def _arguments(self) -> dict[str, Any]:
        arguments = {name: getattr(self, name) for name in (*self._defining, "ports")}
        idle = [name for name in ("Cv", "Ca") if not arguments[name].any()]
        return arguments | dict.fromkeys(idle if self.inputs else ["B", "C", *idle])

    def _rebuilt(self, arguments: dict[str, Any]) -> SecondOrder:
        return SecondOrder(**arguments)

    def _take_damping(self, D: Any) -> tuple[int, ...]:
        self.D = sparse_square("D", D)
        return tuple(self.D.shape)

    def _share(self, key: str, compute: Callable[[], T]) -> T:
        """A fact about M, D and K alone, which copies with other ports have too."""
        return self._shared.get(key, compute, tuple)

    def _by_drag(self, modes: Modes) -> Modes:
        """With the rigid motions that dampers resist apart from those that they do not."""
        rigid, shapes = modes.shapes[:, : modes.rigid], modes.shapes.copy()
        if modes.rigid > 1 and self.law is None:
            drags = rigid.T @ (self.D @ rigid)
            shapes[:, : modes.rigid] = rigid @ np.linalg.eigh(drags + drags.T)[1]
        return Modes(modes.squares, shapes)

    def _entries(self) -> tuple[Matrix, Matrix]:
        return abs(self.K) + abs(self.D), abs(self.M)

    def _definite_terms(self) -> list[Matrix]:
        return [self.M, self.K] if any(self.law or ()) else [self.M, self.D, self.K]

    def _like_c(self, name: str, value: Any) -> Array:
        if value is None:
            return read_only(np.zeros(self.C.shape))
        rows = port_matrix(name, value, self.M.shape[0], axis=1)
        if rows.shape != self.C.shape:
            raise InputError(f"{name} has shape {rows.shape}, but must match C, {self.C.shape}.")
        return rows

    def _sensed_forces(self) -> Array:
        """Ca M^-1, which turns the net forces into the accelerations that are measured."""
        if not self.Ca.any():
            return self.Ca
        massless = self.M.diagonal() == 0
        solver: SparseSolver = current().plugin("sparse_solvers", "sparse")
        with contextlib.suppress(np.linalg.LinAlgError):
            mass = scipy.sparse.csc_array(self.M + scipy.sparse.diags_array(1.0 * massless))
            if not self.Ca[:, massless].any():
                return solver.factor(mass, self.pattern.ordering).solve(self.Ca.T, True).T
        raise NotApplicableError(
            "An acceleration is measured where the structure has no mass, so it grows without "
            "bound. Measure the displacement there, or add a small mass."
        )

    def _projected(self, X: Matrix, V: Array, W: Array | None) -> Array:
        """In extended precision, since nearly all digits of a slow mode's forces cancel."""
        small = product((V if W is None else W).T, product(X, V)).high
        return (small + small.T) / 2 if W is None and is_symmetric(X) else small

    def _projected_damping(self, M: Array, K: Array, V: Array, W: Array | None) -> Array:
        law = self.law
        if law and law.ratio and W is None:  # The ratio is given to the projection's own modes.
            try:
                squares, shapes = scipy.linalg.eigh(K, M)
            except np.linalg.LinAlgError:
                squares, shapes = all_modes(K, M, self.precision)
            return modal_damping(M, Modes(squares.clip(min=0), shapes), law)
        if law and not law.ratio:
            return law.alpha * M + law.beta * K
        return self._projected(self.D, V, W)


def sparse_square(name: str, value: Any) -> Matrix:
    return read_only(scipy.sparse.csc_array(square_matrix(name, value)))
