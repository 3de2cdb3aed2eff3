"""Frozen values that go to and from plain dictionaries, and so to and from TOML and JSON."""

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from typing import Any, ClassVar, cast

from mmodels_pymc.citations import Source
from mmodels_pymc.errors import InputError, unknown


class Value:
    """Base of the dataclasses that make up a specification."""

    kind: ClassVar[str]
    _sources: ClassVar[tuple[Source, ...]] = ()  # What a paper that uses it should cite.
    _by_default = False  # Whether it stands in a model only because the user chose nothing else.
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def _options(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        pairs = ((field, getattr(self, field.name)) for field in fields(self) if field.repr)
        return {field.name: value for field, value in pairs if value != field.default}

    def _plain(self) -> dict[str, Any]:
        """The kind and the options, as a table that TOML or JSON can hold."""
        return {"kind": self.kind, **{key: plain(value) for key, value in self._options().items()}}

    def _set(self, name: str, value: object) -> None:
        """Replace a field of this frozen dataclass, while it is being made."""
        object.__setattr__(self, name, value)

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            is_switch = field.type in (bool, bool | None)
            if is_switch and not isinstance(value, field.type):  # type: ignore[arg-type]
                raise InputError(f"{field.name} must be true or false, not {value!r}.")

    def __repr__(self) -> str:
        options = ", ".join(f"{key}={value!r}" for key, value in self._options().items())
        return f"{type(self).__name__}({options})"


def options_of(value: Value) -> dict[str, Any]:
    """Return the options of a term, prior or family that differ from their defaults."""
    return value._options()


def is_default(value: object) -> bool:
    """Whether a term or a family is a model's default, which the data may drop or replace."""
    return isinstance(value, Value) and value._by_default


def plain(value: object) -> Any:
    """Turn values into dictionaries and tuples into lists, all the way down."""
    if isinstance(value, Value):
        return value._plain()
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return value


def construct[V](cls: type[V], options: Mapping[str, Any], what: str) -> V:
    """Call a dataclass with options from a file, naming any that is unknown or absent."""
    known = {field.name: field for field in fields(cls) if field.repr}  # type: ignore[arg-type]
    for name in options:
        if name not in known:
            raise unknown(f"option of {what}:", name, known)
    for name, field in known.items():
        if name not in options and field.default is MISSING and field.default_factory is MISSING:
            raise InputError(f"{what} needs a value for {name!r}.")
    return cls(**options)


def as_table(value: object) -> dict[str, Any]:
    """A copy of a table of options, or the table for which a name is short."""
    return dict(value) if isinstance(value, Mapping) else {"kind": value}


def parse[V: Value](
    value: object, classes: Iterable[type[V]], what: str, also: Iterable[str] = ()
) -> V:
    """Read one of `classes` from an instance, its name, or a table with its name as `kind`.

    An error lists the names that the caller reads `also`.
    """
    by_kind = {cls.kind: cls for cls in classes}
    if isinstance(value, tuple(by_kind.values())):
        return cast(V, value)
    options = as_table(value)
    if "kind" not in options:
        raise InputError(f"The {what} needs a 'kind', one of: {', '.join(by_kind)}.")
    kind = options.pop("kind")
    if str(kind).lower() not in by_kind:
        raise unknown(what, kind, [*by_kind, *also])
    return construct(by_kind[str(kind).lower()], options, f"the {what} {kind!r}")


def is_none(value: object) -> bool:
    """Whether the user asked for no term."""
    return value is None or (isinstance(value, str) and value.lower() == "none")
