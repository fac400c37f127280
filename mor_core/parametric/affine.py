"""State-space matrices that are sums of constant matrices times functions of the parameters."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from mor_core.base.arrays import Array, Matrix, dense, finite_array, is_sparse, square_matrix
from mor_core.base.errors import InputError
from mor_core.base.notices import Code, notify
from mor_core.base.options import unknown
from mor_core.linalg import norm
from mor_core.linalg.boundary import ROUNDING, stability_margins
from mor_core.linalg.definite import is_definite
from mor_core.parametric.systems import ParametricSystem, Ranges
from mor_core.parametric.terms import Monomials, Terms
from mor_core.systems import Ports, StateSpace, System

MOST_VERTICES = 4096
WORST_MASS, PROOF_MARGIN = 1e4, 1e-11
"""The condition of E up to which the rounding in E^-1 A stays within the proof's margin."""


class AffineSystem(ParametricSystem):
    """A(p) = A[0] + p1 A[1] + p2 A[2] + ..., and likewise for any of B, C, D, E given as a list.

    `parameters` names p1, p2, ... in order. With `terms`, those functions of the parameters take
    the place of 1, p1, p2, ...
    """

    states: int
    _defining = ("parameters", "matrices", "terms")

    _held = ("matrices",)

    def __init__(
        self,
        A: Sequence[Any],
        B: Any,
        C: Any,
        D: Any = None,
        E: Any = None,
        *,
        parameters: Ranges,
        terms: Terms | None = None,
        dt: float | None = None,
        ports: Ports | None = None,
    ) -> None:
        self.terms = terms or Monomials.affine(len(parameters))
        self.matrices: dict[str, list[Matrix]] = {}
        for name, value in zip("ABCDE", (A, B, C, D, E)):
            if value is None:
                continue
            several = isinstance(value, list | tuple) and (
                name == "A" or all(np.ndim(M) == 2 or is_sparse(M) for M in value)
            )
            check = square_matrix if name in "AE" else finite_array
            parts = self.matrices[name] = [
                check(f"{name}{k}", M) for k, M in enumerate(value if several else [value])
            ]
            if len(parts) not in (1, len(self.terms)) or len({M.shape for M in parts}) != 1:
                raise InputError(
                    f"{name} has {len(parts)} matrices, of shapes {[M.shape for M in parts]}. "
                    f"Give one, or {len(self.terms)} of one shape: a constant, and one for each "
                    "parameter."
                )
        first = StateSpace(
            **{name: parts[0] for name, parts in self.matrices.items()}, dt=dt, ports=ports
        )
        self.states, self.large = first.states, first.pencil.large
        super().__init__(parameters, first)

    def combination(self, name: str, weights: Array) -> Matrix:
        """The sum of the matrices `name`, each times its weight. The constant's is first."""
        parts = self.matrices[name]
        if len(parts) == 1:
            return parts[0]
        if any(map(is_sparse, parts)):
            parts = [scipy.sparse.csc_array(M) for M in parts]
        return functools.reduce(operator.add, (weight * M for weight, M in zip(weights, parts)))

    def pencil_form(self, point: Array) -> StateSpace:
        """The model at a point, with its E as it is."""
        weights = self.terms(point[None])[0]
        matrices = {name: self.combination(name, weights) for name in self.matrices}
        return StateSpace(**matrices, dt=self.dt, ports=self.ports)

    def _instance(self, point: Array) -> StateSpace:
        model = self.pencil_form(point)
        needless = (
            not (is_sparse(model.A) or model.large) and len(model.deflated().A) == model.states
        )
        return model.standard() if needless else model

    def is_provably_stable(self) -> bool:
        """Whether one quadratic Lyapunov function serves all vertices, and so the whole box.

        The candidates are x'Ex and, where E is constant, that of its symmetric part and the
        solution of the Lyapunov equation at mid-box.
        """
        linear = isinstance(self.terms, Monomials) and np.isin(self.terms.exponents, (0, 1)).all()
        if not linear or 2 ** len(self.parameters) > MOST_VERTICES:
            return False

        corners = [np.array(corner) for corner in itertools.product(*self.box)]
        if not self.dt and all(map(self._dissipates, corners)):
            return True
        middle = self.pencil_form(self.box.mean(axis=1))
        if middle.large or len(self.matrices.get("E", ())) > 1 or not self.states:
            return False
        E = dense(middle.pencil.at(np.inf))
        if not np.linalg.cond(E) < WORST_MASS:
            return False
        A, unit = np.linalg.solve(E, dense(middle.A)), np.eye(self.states)
        poles = np.linalg.eigvals(A)
        if stability_margins(poles, self.dt).min() <= ROUNDING * norm(A):
            return False
        if self.dt:
            central = scipy.linalg.solve_discrete_lyapunov(A.T, unit)
        else:
            central = scipy.linalg.solve_continuous_lyapunov(A.T, -unit)

        def falls(P: Array, corner: Array) -> bool:
            A = np.linalg.solve(E, dense(self.pencil_form(corner).A))
            size = norm(np.linalg.solve(E, dense(self._magnitudes("A", corner))))
            return _decreases(P + P.T, A, max(size, norm(A)), self.dt)

        return any(all(falls(P, corner) for corner in corners) for P in (E, central))

    def _dissipates(self, point: Array) -> bool:
        """Whether E > 0 and A + A' < 0 there, by more than the rounding of their terms."""
        model = self.pencil_form(point)
        A, E, sparse = model.A, model.E, is_sparse(model.A)
        ordering = model.pencil.ordering if sparse else None
        convert = scipy.sparse.csc_array if sparse else dense
        if E is not None and not is_definite(E, convert(self._magnitudes("E", point)), ordering):
            return False
        sizes = convert(self._magnitudes("A", point))
        return is_definite(-(A + A.T), sizes + sizes.T, ordering)

    def _magnitudes(self, name: str, point: Array) -> Matrix:
        """The sum of the sizes of the terms, which may cancel in the matrix itself."""
        parts = self.matrices[name]
        weights = self.terms(point[None])[0] if len(parts) > 1 else [1.0]
        return functools.reduce(operator.add, (abs(w * M) for w, M in zip(weights, parts)))

    def restricted(
        self, groups: Mapping[tuple[str, ...], tuple[float, float] | None]
    ) -> ParametricSystem:
        names, given = list(self.parameters), [name for group in groups for name in group]
        if len(groups) == 1 and given[0] in names and all(name not in names for name in given[1:]):
            groups = {(given[0],): next(iter(groups.values()))}  # A tie that has been made already.
        elif len(groups) == 1 == len(given) and given[0] not in names:
            notify(
                f"{given[0]} is one common value for {', '.join(names)}.", Code.INPUT_INTERPRETED
            )
            groups = {(given[0], *names): next(iter(groups.values()))}
        else:
            for name in set(given) - set(names):
                raise unknown("parameter", name, names)
        if not isinstance(self.terms, Monomials):
            return super().restricted(groups)
        every = dict(groups)
        every.update({(n,): None for n in names if not any(n in group for group in groups)})
        ranges, columns, factors = {}, [], np.ones(len(self.terms))
        for group, limits in every.items():
            powers = self.terms.exponents[:, np.isin(names, group)].sum(axis=1)
            if limits and limits[0] == limits[1]:
                factors = factors * limits[0] ** powers
            else:
                ranges[group[0]] = limits or self.parameters.get(group[0])
                columns.append(powers)
        if not ranges:
            raise InputError("Every parameter is fixed. Give one a range, or use `mor evaluate`.")
        exponents, which = np.unique(np.transpose(columns), axis=0, return_inverse=True)
        mixes = [factors * (which.ravel() == k) for k in range(len(exponents))]
        merged = {
            name: parts if len(parts) == 1 else [self.combination(name, mix) for mix in mixes]
            for name, parts in self.matrices.items()
        }
        return self._rebuilt(merged, ranges, Monomials(exponents), self.ports)

    def with_matrices(self, matrices: Mapping[str, list[Matrix]]) -> AffineSystem:
        """Other matrices over the same terms and box."""
        return self._rebuilt(matrices, self.parameters, self.terms, self.ports)

    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> Any:
        shapes = {
            "B": (self.states, self.inputs),
            "C": (self.outputs, self.states),
            "D": self.shape,
        }
        picks: dict[str, Any] = {
            "B": np.s_[:, inputs],
            "C": np.s_[outputs, :],
            "D": np.ix_(outputs, inputs),
        }
        matrices = {
            name: [np.resize(dense(M), shapes[name])[picks[name]] for M in parts]
            if name in picks
            else parts
            for name, parts in self.matrices.items()
        }
        return self._rebuilt(matrices, self.parameters, self.terms, ports)

    def _redefined(self, name: str, value: Any) -> System:
        given = {key: getattr(self, key) for key in self._defining} | {name: value}
        return self._rebuilt(ports=self.ports, **given)

    def _contents(self) -> Iterable[Any]:
        named = ([name, *parts] for name, parts in self.matrices.items())
        return [
            repr((self.parameters, self.dt)),
            *vars(self.terms).values(),
            *itertools.chain(*named),
        ]

    def _rebuilt(
        self,
        matrices: Mapping[str, list[Matrix]],
        parameters: Ranges,
        terms: Terms,
        ports: Ports | None,
    ) -> AffineSystem:
        values: dict[str, Any] = {
            name: parts if len(parts) > 1 or name == "A" else parts[0]
            for name, parts in matrices.items()
        }
        return AffineSystem(**values, parameters=parameters, terms=terms, dt=self.dt, ports=ports)


def _decreases(P: Array, A: Array, size: float, dt: float | None) -> bool:
    """Whether x'Px is positive and falls, by more than the rounding of an A of this size."""
    sizes = np.linalg.eigvalsh(P)
    fall = P - A.T @ P @ A if dt else -(P @ A + A.T @ P)
    noise = PROOF_MARGIN * sizes[-1] * (1.0 + size**2 if dt else size)
    return bool(sizes[0] > PROOF_MARGIN * sizes[-1] and np.linalg.eigvalsh(fall)[0] > noise)
