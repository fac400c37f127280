"""The parameters and functions that an expression in a netlist can see."""

from __future__ import annotations

import math
from collections.abc import Sequence

from mor_plugins.formats.circuits.deck import Definition, Statement, fault
from mor_plugins.formats.circuits.expressions import ExpressionError, evaluate

MOST_STEPS = 2_000_000
"""The most parameters and calls of the netlist's own functions that are worked out."""


class Scope:
    """One instance of a definition. A name that it lacks is looked for in its caller.

    Parameters are worked out when they are first needed, so their order does not matter.
    """

    def __init__(
        self, definition: Definition, caller: Scope | None, given: dict[str, float]
    ) -> None:
        self._definition, self._caller, self._known = definition, caller, given
        self._busy: set[str] = set()
        self.used: set[str] = set()
        """The names that have been asked for."""
        self._root: Scope = caller._root if caller else self
        self._steps = 0

    def number(self, text: str, statement: Statement) -> float:
        try:
            return evaluate(text, self)
        except ExpressionError as error:
            raise fault(statement, f"{error}. Correct it.") from None
        except RecursionError:
            raise fault(
                statement, "rests on too long a chain of definitions. Shorten it."
            ) from None

    def value(self, name: str) -> float:
        self.used.add(name)
        if name in self._known:
            return self._known[name]
        if name in self._definition.parameters and name not in self._busy:
            self._step()
            self._busy.add(name)
            self._known[name] = self.number(*self._definition.parameters[name])
            return self._known[name]
        if self._caller:
            return self._caller.value(name)
        if name in self._busy:
            raise ExpressionError(f"defines the parameter {name} by itself")
        if name == "pi":
            return math.pi
        raise ExpressionError(f"uses {name[:40]}, which is no number and no known parameter")

    def call(self, name: str, arguments: Sequence[float]) -> float | None:
        if name not in self._definition.functions:
            return self._caller.call(name, arguments) if self._caller else None
        formals, body = self._definition.functions[name]
        if len(formals) != len(arguments):
            raise ExpressionError(f"calls {name} with {len(arguments)} of {len(formals)} arguments")
        self._step()
        return evaluate(body, Scope(Definition(), self, dict(zip(formals, arguments))))

    def _step(self) -> None:
        self._root._steps += 1
        if self._root._steps > MOST_STEPS:
            raise ExpressionError(f"is past the limit of {MOST_STEPS:,} parameters and calls")
