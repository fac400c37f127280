"""SPICE's numbers and expressions. They are parsed here, and never reach Python's evaluator."""

import math
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from mor_plugins.formats.notices import interpreted

MOST_NESTING = 40
_SCALES = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9}
_SCALES |= {"p": -12, "f": -15, "a": -18, "": 0}
MIL = 25.4e-6
_DISPUTED = {
    "a": "The suffix a is read as 1e-18. Some simulators take it for a unit; write e-18 for all.",
    "x": "The suffix x is read as a unit, with no effect. For HSPICE's 1e6, write meg.",
}
_DIGITS = r"(\d+\.?\d*|\.\d+)(?:e([-+]?\d{1,4}))?(meg|mil|[tgkmuµμnpfa]?)[a-zω\u2126]*"
_NUMBER = re.compile(rf"([-+]?){_DIGITS}", re.A)
_TOKEN = re.compile(rf"\s*({_DIGITS}\w*|[a-z_][\w.]*|\*\*|[<>=!]=|&&|\|\||\S)", re.A)
_BINARY: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    "||": (1, lambda a, b: bool(a or b)),
    "&&": (2, lambda a, b: bool(a and b)),
    "==": (3, operator.eq),
    "!=": (3, operator.ne),
    "<": (4, operator.lt),
    "<=": (4, operator.le),
    ">": (4, operator.gt),
    ">=": (4, operator.ge),
    "+": (5, operator.add),
    "-": (5, operator.sub),
    "*": (6, operator.mul),
    "/": (6, operator.truediv),
    "**": (8, math.pow),
    "^": (8, math.pow),
}
_SIGN, _POWER = 7, 8
_CLOSERS = {"(": ")", "{": "}"}
_PLAIN = "sqrt exp log10 sin cos tan asin acos atan sinh cosh tanh floor ceil pow"
_FUNCTIONS: dict[str, Callable[..., Any]] = {name: getattr(math, name) for name in _PLAIN.split()}
_FUNCTIONS |= {"abs": abs, "min": min, "max": max, "int": math.trunc, "arctan": math.atan}
_FUNCTIONS |= dict.fromkeys(("ln", "log"), lambda x: math.log(x))
_FUNCTIONS |= {"pwr": lambda x, y: math.pow(abs(x), y), "sgn": lambda x: (x > 0) - (x < 0)}
_CONDITIONALS = ("if", "ternary_fcn")


class ExpressionError(Exception):
    """It completes a sentence that begins with the line."""


class Names(Protocol):
    def value(self, name: str) -> float: ...

    def call(self, name: str, arguments: Sequence[float]) -> float | None:
        """None if the netlist defines no such function."""


def number(word: str) -> float | None:
    """A lower-case word such as 4.7kohm. Letters after the scale have no meaning."""
    if (found := _NUMBER.fullmatch(word)) is None:
        return None
    sign, digits, exponent, scale = found.groups()
    if notice := _DISPUTED.get(word[found.start(4) :][:1]):
        interpreted(notice)
    value = float(f"{sign}{digits}e{int(exponent or 0) + _SCALES.get(scale, 0)}")
    return value * MIL if scale == "mil" else value


def evaluate(text: str, names: Names) -> float:
    """A number, or an expression in lower case, bare or in braces or quotes."""
    if (value := number(text)) is None:
        parser = _Parser(text.replace("'", " "), names)
        try:
            value = parser.whole()
        except (ArithmeticError, ValueError, TypeError) as error:
            raise ExpressionError(f"has {text[:60]}, which has no value ({error})") from None
    if not math.isfinite(value):
        raise ExpressionError(f"has {text[:60]}, which is not finite")
    return value


class _Parser:
    """Precedence climbing. A branch that is not taken is parsed, but not computed."""

    def __init__(self, text: str, names: Names) -> None:
        self._text, self._names, self._depth, self._idle = text, names, 0, False
        self._tokens = ["", *reversed([found[1] for found in _TOKEN.finditer(text)])]

    def whole(self) -> float:
        value = self._choice()
        self._expect("")
        return value

    def _choice(self) -> float:
        if (depth := self._depth + 1) > MOST_NESTING:
            raise ExpressionError(f"has an expression that is nested more than {MOST_NESTING} deep")
        self._depth = depth
        value = self._binary(1)
        if self._take("?"):
            value = self._branch(value, ":")
        self._depth = depth - 1
        return value

    def _branch(self, test: float, separator: str) -> float:
        idle = self._idle
        self._idle = idle or not test
        yes = self._choice()
        self._expect(separator)
        self._idle = idle or bool(test)
        no = self._choice()
        self._idle = idle
        return yes if test else no

    def _binary(self, least: int) -> float:
        value, powers = self._signed(), 0
        while (entry := _BINARY.get(self._tokens[-1])) and entry[0] >= least:
            self._tokens.pop()
            if (powers := powers + (entry[0] == _POWER)) > 1:
                raise self._fault("chains two powers, which simulators read differently")
            right = (
                self._signed(exponent=True) if entry[0] == _POWER else self._binary(entry[0] + 1)
            )
            value = 0.0 if self._idle else float(entry[1](value, right))
        return value

    def _signed(self, exponent: bool = False) -> float:
        signs = []
        while self._tokens[-1] in ("+", "-", "!"):
            signs.append(self._tokens.pop())
        value = self._binary(_POWER) if signs and not exponent else self._atom()
        for sign in reversed(signs):
            value = float(not value) if sign == "!" else -value if sign == "-" else value
        return value

    def _atom(self) -> float:
        if not (token := self._tokens[-1]):
            raise self._fault("ends too early")
        self._tokens.pop()
        if token in _CLOSERS:
            value = self._choice()
            self._expect(_CLOSERS[token])
            return value
        if (plain := number(token)) is not None:
            return plain
        if not (token[0].isalpha() or token[0] == "_"):
            raise self._fault(f"has {token!r} where a number or a name belongs")
        if self._take("("):
            return self._called(token)
        return 0.0 if self._idle else self._names.value(token)

    def _called(self, name: str) -> float:
        if name in ("v", "i"):
            raise self._fault("depends on a voltage or a current, so it may not be linear")
        if name in _CONDITIONALS:
            test = self._choice()
            self._expect(",")
            chosen = self._branch(test, ",")
            self._expect(")")
            return chosen
        arguments = [] if self._tokens[-1] == ")" else [self._choice()]
        while self._take(","):
            arguments.append(self._choice())
        self._expect(")")
        if self._idle:
            return 0.0
        if (value := self._names.call(name, arguments)) is not None:
            return value
        if name not in _FUNCTIONS:
            raise self._fault(f"calls the unknown function {name}")
        return float(_FUNCTIONS[name](*arguments))

    def _take(self, token: str) -> bool:
        return self._tokens[-1] == token and bool(self._tokens.pop())

    def _expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise self._fault(f"has {self._tokens[-1] or 'its end'!r} out of place")
        self._tokens.pop()

    def _fault(self, what: str) -> ExpressionError:
        return ExpressionError(f"has {self._text.strip()[:60]}, which {what}")
