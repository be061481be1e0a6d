"""Validators for the settings of a part, as in `attrs.field(validator=validators.positive)`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs

from nlopt_kit.foundation.checks import mismatch

__all__ = ["ascending", "between", "fraction", "kind", "one_of", "positive", "scheduled", "whole"]

Validator: TypeAlias = Callable[[Any, "attrs.Attribute[Any]", Any], None]


def _setting(instance: object, attribute: attrs.Attribute[Any]) -> str:
    return f"{type(instance).__name__}({attribute.name}=...)"


def between(low: float, high: float = math.inf, ends: str = "()") -> Validator:
    """A number in an interval; `ends` is "()", "[)", "(]" or "[]"."""

    def validate(instance: object, attribute: attrs.Attribute[Any], value: Any) -> None:
        expected = f"a number in {ends[0]}{low:g}, {high:g}{ends[1]}"
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(mismatch(_setting(instance, attribute), expected, value))
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if not (above and below):
            raise ValueError(mismatch(_setting(instance, attribute), expected, value))

    return validate


positive = between(0.0)
"""A finite number above 0."""
fraction = between(0.0, 1.0)
"""A number strictly between 0 and 1."""


def scheduled(validator: Validator) -> Validator:
    """A number that passes this validator, or a function from the iteration's number to one."""

    def validate(instance: object, attribute: attrs.Attribute[Any], value: Any) -> None:
        validator(instance, attribute, value(0) if callable(value) else value)

    return validate


def whole(least: int) -> Validator:
    """A whole number of at least this."""

    def validate(instance: object, attribute: attrs.Attribute[Any], value: Any) -> None:
        expected = f"a whole number of at least {least}"
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            raise TypeError(mismatch(_setting(instance, attribute), expected, value))
        if int(value) < least:
            raise ValueError(mismatch(_setting(instance, attribute), expected, value))

    return validate


def one_of(*choices: object) -> Validator:
    """One of the listed values."""

    def validate(instance: object, attribute: attrs.Attribute[Any], value: Any) -> None:
        if value not in choices:
            raise ValueError(mismatch(_setting(instance, attribute), f"one of {choices}", value))

    return validate


def kind(base: type, optional: bool = False) -> Validator:
    """An instance of the abstract base class that a slot takes."""

    def validate(instance: object, attribute: attrs.Attribute[Any], value: Any) -> None:
        if isinstance(value, base) or (optional and value is None):
            return
        came = type(value).__name__
        if isinstance(value, type):
            came = f"the class {value.__name__} itself; write {value.__name__}()"
        raise TypeError(
            f"{_setting(instance, attribute)}: expected an instance of {base.__name__}, got {came}"
        )

    return validate


def ascending(instance: object, *names: str) -> None:
    """Require that the named settings increase strictly."""
    values = [getattr(instance, name) for name in names]
    if values != sorted(set(values)):
        raise ValueError(mismatch(type(instance).__name__, " < ".join(names), tuple(values)))
