"""The base of every plugin: a frozen object whose typed fields are its options."""

import dataclasses
import difflib
import functools
import inspect
import math
import numbers
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeVar, dataclass_transform

from mor_core.base.errors import InputError, MorError

T = TypeVar("T")

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
_WORDS = {bool: "true or false", int: "an integer", float: "a number", complex: "a complex number"}


class Converter(NamedTuple):
    """Makes a value of some class from what the user gave, or raises ValueError."""

    convert: Callable[[Any], Any]
    description: str


CONVERTERS: dict[type, Converter] = {}
"""By the class of an option. The layer that knows how to make such a value adds its entry."""


def option(default: T, help: str, *, minimum: float | None = None, above: float | None = None) -> T:
    """Declare an option: a typed field of a plugin class.

    Args:
        default: its value unless it is set.
        help: the line that the command's help and the reference show.
        minimum: the least value allowed, for a number or each number of a tuple.
        above: a value that it must exceed, likewise.

    Returns:
        A dataclass field, which type checkers take for the default.
    """
    metadata = {"help": help, "minimum": minimum, "above": above}
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True)
class OptionInfo:
    """One option as help and docs show it."""

    name: str
    type: str
    default: Any
    help: str


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Plugin:
    """Subclasses become frozen dataclasses. Values are checked, and parsed if given as text."""

    name: ClassVar[str]
    plugin_hook: ClassVar[str | None] = None
    """The hook that registers this kind of plugin, which each base class names."""
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        written = cls.__doc__
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        cls.__doc__ = written  # A dataclass without one gets its signature.

    def __post_init__(self) -> None:
        if not hasattr(self, "name"):  # Only a registered class needs to state one.
            object.__setattr__(self, "name", type(self).__name__)
        for field in dataclasses.fields(self):
            label = f"Option {field.name} of {self.name}"
            value = parse(label, getattr(self, field.name), _hints(type(self))[field.name])
            _check_limits(label, value, field.metadata)
            object.__setattr__(self, field.name, value)

    def configure(self, **options: Any) -> Self:
        """A copy with some options changed."""
        known = [field.name for field in dataclasses.fields(self)]
        changes = {key.replace("-", "_"): value for key, value in options.items()}
        for key in changes:
            if key not in known:
                raise unknown(f"option of {self.name}", key, known)
        return dataclasses.replace(self, **changes) if changes else self

    @classmethod
    def summary(cls) -> str:
        """The first line of the docstring."""
        return (inspect.getdoc(cls) or "").partition("\n")[0]

    @classmethod
    def options(cls) -> list[OptionInfo]:
        """The name, type in words, default and help of each option."""
        hints = _hints(cls)
        return [
            OptionInfo(f.name, describe(hints[f.name]), f.default, f.metadata.get("help", ""))
            for f in dataclasses.fields(cls)
        ]


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`."""
    names = sorted(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none; leave it out."
    return InputError(f"Unknown {what}: {name!r}.{hint} {choices}")


def parse(label: str, value: Any, hint: Any) -> Any:
    """`value` as the type `hint`, or an InputError that starts with `label`."""
    try:
        return _convert(value, hint)
    except MorError:
        raise
    except (TypeError, ValueError, KeyError, OverflowError):
        raise InputError(f"{label} is {value!r}, but must be {describe(hint)}.") from None


def describe(hint: Any) -> str:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(describe(a) for a in arguments if a is not types.NoneType)
    if origin is Literal:
        return "one of " + ", ".join(map(str, arguments))
    if origin is tuple:
        separator = "semicolons" if typing.get_origin(arguments[0]) is tuple else "commas"
        return f"a list separated by {separator}, each {describe(arguments[0])}"
    if hint is Any:
        return "a value"
    if converter := _converter(hint):
        return converter.description
    return _WORDS.get(hint, "text" if hint is str else f"a {(origin or hint).__name__}")


def _convert(value: Any, hint: Any) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        if types.NoneType in arguments and (value is None or _is_word(value, "none")):
            return None
        for argument in arguments:
            try:
                return _convert(value, argument)
            except MorError:
                raise
            except (TypeError, ValueError, KeyError):
                continue
        raise ValueError
    if origin is Literal:
        return dict(zip(arguments, arguments))[value]
    if origin is tuple:
        if isinstance(value, str):
            value = value.split(";" if typing.get_origin(arguments[0]) is tuple else ",")
        items = value if isinstance(value, Iterable) else [value]
        return tuple(_convert(item, arguments[0]) for item in items)
    if hint in _WORDS:
        return _scalar(value, hint)
    if hint is Any or isinstance(value, origin or hint):
        return value
    if (converter := _converter(hint)) and isinstance(converted := converter.convert(value), hint):
        return converted
    if isinstance(value, str) and hasattr(hint, "from_text"):
        return hint.from_text(value)
    raise TypeError


def _scalar(value: Any, kind: type) -> Any:
    if kind is bool:
        return _TRUTH[str(value).strip().lower()]
    if isinstance(value, bool):
        raise TypeError
    if kind is int and not isinstance(value, str | numbers.Integral):
        raise TypeError
    number = kind(value)
    if math.isnan(abs(number)):
        raise ValueError
    return number


def _is_word(value: Any, word: str) -> bool:
    return isinstance(value, str) and value.lower() == word


def _converter(hint: Any) -> Converter | None:
    bases = getattr(hint, "__mro__", ())
    return next((CONVERTERS[base] for base in bases if base in CONVERTERS), None)


def _check_limits(label: str, value: Any, limits: Mapping[str, Any]) -> None:
    minimum, above = limits.get("minimum"), limits.get("above")
    for item in value if isinstance(value, tuple) else [value]:
        if isinstance(item, int | float):
            if minimum is not None and item < minimum:
                raise InputError(f"{label} is {value!r}, but must be at least {minimum}.")
            if above is not None and item <= above:
                raise InputError(f"{label} is {value!r}, but must be above {above}.")


_hints: Callable[[type], dict[str, Any]] = functools.cache(typing.get_type_hints)
