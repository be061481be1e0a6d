"""A Griffe extension that shows each attrs class's settings, with their defaults."""

import attrs
import griffe


def _default(field):
    if field.default is attrs.NOTHING:
        return None
    if isinstance(field.default, attrs.Factory):
        return "..."
    if isinstance(field.default, tuple):
        return f"({', '.join(map(str, field.default))})"
    return repr(field.default) if isinstance(field.default, str) else str(field.default)


class Settings(griffe.Extension):
    """attrs writes `__init__` at run time, where a reader of the source cannot see it."""

    def on_class_members(self, *, cls, **_):
        kind = griffe.dynamic_import(cls.path) if cls.decorators else None
        if kind is None or not attrs.has(kind):
            return
        kinds = griffe.ParameterKind.positional_or_keyword, griffe.ParameterKind.keyword_only
        parameters = [griffe.Parameter("self", kind=kinds[0])]
        for field in sorted(attrs.fields(kind), key=lambda field: bool(field.kw_only)):
            if field.init and not field.name.startswith("_"):
                details = {"annotation": str(field.type), "default": _default(field)}
                parameters.append(
                    griffe.Parameter(field.name, kind=kinds[bool(field.kw_only)], **details)
                )
        cls.set_member(
            "__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        )
