"""The outcome of a reduction."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal

from mor_core.base.arrays import Array
from mor_core.base.notices import Notice
from mor_core.base.plain import to_json
from mor_core.base.text import aligned, counted
from mor_core.certificates.dual import Certificate
from mor_core.methods.reducer import ErrorBound
from mor_core.verification.gauge import ErrorKind

GIVEN = "given"
"""The method of a result that `verify` measured."""
_KIND_WORDS = {"exact": "exact", "estimated": "estimated", "samples": "on the samples"}
_NOT_IN_JSON = ("model", "request", "V", "W", "certificates")
_KEPT = "the same unstable or polynomial part"
_PROOFS = {"hankel": "Hankel singular value", "certificate": "dual certificate"}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A reduced model and what the core measured about it. With `verify=False` those are None."""

    model: Any
    """A `StateSpace` in the input's units; or a `SecondOrder` or `ParametricSystem`."""
    method: str
    order: int
    """Its states, kept unstable ones included, without those that carry a polynomial part."""
    solver: str | None = None
    positivity: str | None = None
    seconds: float = 0.0
    error: float | None = None
    """The largest error on the frequency axis, weighted or band-limited if that was asked for."""
    relative_error: float | None = None
    error_kind: ErrorKind | None = None
    error_frequency: float | None = None
    lower_bound: float | None = None
    """Proved: no model of this order, stable but for the same kept part, is better."""
    lower_bound_proof: Literal["hankel", "certificate"] | None = None
    error_bound: ErrorBound | None = None
    training_error: float | None = None
    """For a parametric model: the largest error at the parameter values that it was fitted to."""
    validation_error: float | None = None
    """And at values that the fit did not see. None if the source is only samples."""
    level: float | None = None
    """The gamma that the method's convex program reached."""
    stable: bool | None = None
    passive: bool | None = None
    notices: tuple[Notice, ...] = ()
    details: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """Mostly the method's own figures, which the core has not checked."""
    request: Any = None
    """What was asked for: the source system, the objective and the settings."""
    V: Array | None = None
    """If the model is the projection (W'EV, W'AV, W'B, CV) of the input: x is about V x_r.

    For a structure, x is the positions if the model is one too, and else the velocities follow.
    """
    W: Array | None = None
    least_order: int | None = None
    """Proved, with `tol`: no model with fewer states, and the same kept part, meets it."""
    part_kept: bool = False
    """Whether the two proved figures are for models that keep an unstable or polynomial part."""
    certificates: tuple[Certificate, ...] = ()
    """The proofs of the lower bound and of the least order, for `save_certificate`."""
    reciprocal: bool | None = None
    """Whether the model has G = G'. None if it is not square."""
    imposed: tuple[str, ...] = ()
    """The defaults for network data that the model was made to obey."""
    notebook_view: ClassVar[Callable[[Result], str] | None] = None
    """Draws a result as HTML. The layer that has the plots fills this in."""

    def replace(self, **changes: Any) -> Result:
        """A copy with other values for some fields."""
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the model and its bases, as plain JSON values. Infinity becomes None."""
        fields = [f.name for f in dataclasses.fields(self) if f.name not in _NOT_IN_JSON]
        values = {name: getattr(self, name) for name in fields}
        bound = self.error_bound
        values["error_bound_of"] = None if bound is None else bound.of
        values["error_bound_kind"] = None if bound is None else bound.kind
        plain: dict[str, Any] = to_json(values)
        return plain

    def rows(self) -> list[tuple[str, str]]:
        """The summary, as labels and texts."""
        how = ", ".join(filter(None, [self.solver, self.positivity]))
        rows = [
            ("method", self.method + (f" ({how})" if how else "")),
            ("order", str(self.order)),
        ]
        if self.error is not None and self.error_kind:
            kind = _KIND_WORDS[self.error_kind]
            rows.append(("error", f"{self.error:.6g} ({kind}), relative {self.relative_error:.3g}"))
        for label, value in (
            ("training error", self.training_error),
            ("validation error", self.validation_error),
        ):
            if value is not None and self.error and self.relative_error:
                rows.append(
                    (label, f"{value:.6g}, relative {value * self.relative_error / self.error:.3g}")
                )
        if self.lower_bound and self.lower_bound_proof and self.error:
            ratio = self.error / self.lower_bound
            gap = f"; the error is {ratio:{'.3f' if ratio < 1000 else '.3g'}} times this"
            gap = gap if math.isfinite(self.error) else ""
            proof = _PROOFS[self.lower_bound_proof]
            if self.part_kept:
                proof += f", for models that keep {_KEPT}"
            rows.append(("lower bound", f"{self.lower_bound:.6g} (proved: {proof}){gap}"))
        if self.least_order:
            rows.append(("least order", self._least_order_text()))
        if (bound := self.error_bound) is not None:
            rows.append(("a-priori bound", f"{bound:.6g} on {bound.of} ({bound.kind})"))
        if self.level is not None and self.error is None:
            rows.append(("level", f"{self.level:.6g}"))
        for key, value in self.details.items():
            if isinstance(value, float | int | str | dict) and key != "steps":
                text = f"{value:.6g}" if isinstance(value, float) else str(value)
                if isinstance(value, dict):
                    text = ", ".join(f"{name}: {item}" for name, item in value.items())
                own = " (the method's own)" if key in vars(self) else ""
                rows.append((key.replace("_", " "), text + own))
        for label, verdict in ("stable", self.stable), ("passive", self.passive):
            if verdict is not None:
                rows.append((label, "yes" if verdict else "no"))
        if self.imposed:
            rows.append(("imposed", "; ".join(self.imposed)))
        return [*rows, ("time", f"{self.seconds:.2f} s")]

    def _least_order_text(self) -> str:
        least, tol = self.least_order, self.request.settings.tol
        kept = f" that keeps {_KEPT}" if self.part_kept else ""
        met = self.relative_error is not None and self.relative_error <= (tol or 0)
        states = counted(least or 0, "state")
        if met and least == self.order:
            return f"{states}; no model with fewer{kept} meets this tolerance"
        return f"no model with fewer than {states}{kept} meets this tolerance"

    def _repr_html_(self) -> str | None:
        return Result.notebook_view(self) if Result.notebook_view else None

    def __repr__(self) -> str:
        rows = self.rows() + [("note", notice) for notice in self.notices]
        return "\n".join(aligned(rows))
