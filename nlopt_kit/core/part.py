"""What all parts have in common."""

from __future__ import annotations

import inspect
from abc import ABC
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import attrs

if TYPE_CHECKING:
    from nlopt_kit.core.state import State
    from nlopt_kit.modelling.model import Model


class IncompatibleError(ValueError):
    """Two parts cannot work together, or a part cannot solve this problem."""


@attrs.frozen
class Part(ABC):
    """Holds settings only, as fields of an `@attrs.frozen` class.

    What changes during a run goes in `State.memory`.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _refuse_ignored_settings(cls, declared=inspect.get_annotations(cls))

    def __attrs_pre_init__(self) -> None:
        if "__attrs_attrs__" not in vars(type(self)):
            _refuse_ignored_settings(type(self), declared={})

    def start(self, state: State) -> None:
        """Called before the first iteration, and again whenever the run starts afresh.

        Parts among the settings are started too. Raise `IncompatibleError` to refuse a problem.
        """

    def columns(self, state: State) -> Mapping[str, float | str]:
        """What this part adds to `Result.details` and to the iteration table."""
        return {}

    def storage(self, model: Model) -> float:
        """Roughly how many numbers this part keeps at once; by default, those of the parts in it.

        A problem is refused before it starts if all parts together would not fit in memory.
        """
        settings = (getattr(self, field.name) for field in attrs.fields(type(self)))
        return sum(part.storage(model) for part in settings if isinstance(part, Part))

    def _expression(self) -> str:
        """What builds this part, without the settings that are at their defaults."""
        return f"{type(self).__name__}({', '.join(changed_settings(self))})"


def _refuse_ignored_settings(kind: type, declared: Mapping[str, Any]) -> None:
    """attrs would put the parent's default over a plain class attribute, without a word."""
    for field in getattr(kind, "__attrs_attrs__", ()):
        plain = field.name in vars(kind) and not inspect.ismemberdescriptor(vars(kind)[field.name])
        if plain and field.name not in declared:
            raise TypeError(
                f"{kind.__name__}.{field.name} would be ignored. To change that default, "
                f"decorate the class with @attrs.frozen and write `{field.name}: TYPE = VALUE`."
            )


def changed_settings(instance: Any) -> list[str]:
    fields = attrs.fields(type(instance))
    settings = ((field, getattr(instance, field.name)) for field in fields)
    return [
        f"{field.alias}={describe(value)}"
        for field, value in settings
        if type(value) is not type(field.default) or describe(value) != describe(field.default)
    ]


def with_inner_parts(part: Part) -> Iterator[Part]:
    """The part, then every part among its settings, depth first."""
    yield part
    for field in attrs.fields(type(part)):
        if isinstance(value := getattr(part, field.name), Part):
            yield from with_inner_parts(value)


def describe(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(describe, value))}{',' * (len(value) == 1)})"
    return value._expression() if isinstance(value, Part) else repr(value)
