"""Every applicable method at one order, side by side."""

import dataclasses
import math
import time
from collections.abc import Iterable, Iterator
from typing import Any

from mor_core.analysis import balance, decompose, h2_norm
from mor_core.analysis.decomposition import uncancelled
from mor_core.base.errors import InputError, MorError
from mor_core.base.notices import collect_notices
from mor_core.base.plain import to_json
from mor_core.base.text import aligned, counted
from mor_core.linalg import norm
from mor_core.pipeline.applicability import applicable_methods
from mor_core.pipeline.request import Request, make_request
from mor_core.pipeline.result import Result
from mor_core.pipeline.run import run
from mor_core.runtime.context import comparing, current, job
from mor_core.runtime.resources import blas_threads_for
from mor_core.sampling.cluster import connected
from mor_core.verification.exact import ExactGauge

SAME_FEEDTHROUGH = 1e-12
"""Two D that differ by this share of the norm are equal, so that the H2 error is finite."""


@dataclasses.dataclass(frozen=True)
class Entry:
    """One method's outcome: a result, or the reason that there is none."""

    method: str
    result: Result | None = None
    h2_error: float | None = None
    """Exact and unweighted, for dense models; infinite if the two D differ in continuous time."""
    failure: str | None = None

    def to_dict(self) -> dict[str, Any]:
        known = self.result.to_dict() if self.result else {"error": None}
        return {
            "method": self.method,
            **known,
            "h2_error": to_json(self.h2_error),
            "failure": self.failure,
        }


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """The entries, smallest error first. Their times leave out the work that all share."""

    order: int
    entries: tuple[Entry, ...]
    notices: tuple[str, ...] = ()

    @property
    def results(self) -> list[Result]:
        """Those of the methods that gave one."""
        return [entry.result for entry in self.entries if entry.result]

    def to_dict(self) -> dict[str, Any]:
        """Everything but the models, as plain JSON values."""
        results = [entry.to_dict() for entry in self.entries]
        return {"order": self.order, "results": results, "notices": list(self.notices)}

    def rows(self) -> list[tuple[str, ...]]:
        """The table, with its heading first."""

        def number(value: float | None) -> str:
            return "-" if value is None else f"{value:.5g}"

        rows: list[tuple[str, ...]] = [
            ("method", "order", "H-inf error", "kind", "H2 error", "stable", "seconds")
        ]
        for entry in self.entries:
            if (r := entry.result) is not None:
                errors = number(r.error), r.error_kind or "-", number(entry.h2_error)
                rows.append(
                    (
                        r.method,
                        str(r.order),
                        *errors,
                        "yes" if r.stable else "no",
                        f"{r.seconds:.2f}",
                    )
                )
        return rows

    def remarks(self) -> list[str]:
        """The best lower bound, and why some methods gave no result."""
        bound = max((r.lower_bound or 0 for r in self.results if r.order == self.order), default=0)
        failures = [f"{e.method}: {e.failure}" for e in self.entries if e.failure]
        proved = [f"Proved lower bound at order {self.order}: {bound:.5g}"] if bound else []
        return [*proved, *self._hints(), *failures]

    def _hints(self) -> Iterator[str]:
        parts = self.results[0].request.gauge.parts if self.results else None
        if parts and (kept := parts.unstable.states):
            yield f"The input has {counted(kept, 'unstable or marginal pole')}, which models keep."
        if any(entry.h2_error == math.inf for entry in self.entries):
            yield "An H2 error is infinite where the feedthrough or the unstable poles differ."

    def __repr__(self) -> str:
        return "\n".join([*aligned(self.rows()), *self.remarks()])


def compare(
    system: Any, order: int | None = None, methods: Iterable[Any] | None = None, **settings: Any
) -> Comparison:
    """Run each applicable method, or those given. One that fails does not stop the rest.

    Args:
        system: as for `reduce`.
        order: the states of each result.
        methods: registered names or objects. By default all that can take the request.
        settings: those of `reduce`. A method's option goes to the methods that have it.
    """
    outer = {key: settings.pop(key, None) for key in ("config", "registry", "progress")}
    methods = method_list(methods)
    with (
        comparing(methods or ()),
        job(order=order, options=settings, **outer) as chosen,
        connected(),
    ):
        if (order := chosen.order) is None or order < 0 or chosen.tol is not None:
            raise InputError("A comparison needs an order of 0 or more, and no tol. Give --order.")
        with collect_notices() as notices:
            request = make_request(system, chosen).verified()
            _share_work(request)
        choices = applicable_methods(request) if methods is None else methods
        reducers = [current().registry.get("methods", choice) for choice in choices]
        options = {key.replace("-", "_"): value for key, value in chosen.options_of().items()}
        if idle := options.keys() - {o.name for reducer in reducers for o in reducer.options()}:
            raise InputError(
                f"None of the methods has the option {min(idle)!r}. See `mor plugins NAME`."
            )
        entries = [_entry(request, reducer, options) for reducer in reducers]
    entries.sort(key=lambda e: (e.result is None, e.result.error if e.result else 0))
    return Comparison(order, tuple(entries), tuple(notices))


def method_list(methods: Iterable[Any] | None) -> list[Any] | None:
    if isinstance(methods, str):
        return methods.replace(",", " ").split()
    return None if methods is None else list(methods)


def _share_work(request: Request) -> None:
    with blas_threads_for(request.system.states or 0):
        if isinstance(gauge := request.gauge, ExactGauge) and gauge.norm:
            balance(gauge.stable)


def _entry(request: Request, reducer: Any, options: dict[str, Any]) -> Entry:
    try:
        own = {o.name: options[o.name] for o in reducer.options() if o.name in options}
        result = run(request, reducer.configure(**own), time.perf_counter(), [])
        return Entry(reducer.name, result, _h2_error(request, result))
    except MorError as error:
        return Entry(reducer.name, failure=str(error))
    except Exception as error:  # noqa: BLE001 - a plugin's fault must not stop the others
        return Entry(reducer.name, failure=f"It failed with {type(error).__name__}: {error}")


def _h2_error(request: Request, result: Result) -> float | None:
    if not isinstance(gauge := request.gauge, ExactGauge):
        return None
    with collect_notices(), blas_threads_for(gauge.stable.states):
        parts, own = gauge.parts, decompose(result.model)
        if result.error == math.inf or uncancelled(own.unstable, parts.unstable).unstable.states:
            return math.inf
        error = parts.stable - own.stable
        if not error.dt and norm(error.D) <= SAME_FEEDTHROUGH * gauge.norm:
            error = error.replace(D=None)
        return h2_norm(error)
