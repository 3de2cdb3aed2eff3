"""Frozen values that go to and from plain dictionaries, and so to and from TOML and JSON."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import partial
from typing import Any, ClassVar, cast, dataclass_transform

from mmodels_pymc.citations import Source
from mmodels_pymc.docstrings import documented, with_references
from mmodels_pymc.errors import InputError, unknown


def read_by(
    reader: Callable[..., object], *, default: Any = MISSING, kw_only: Any = MISSING, **limits: Any
) -> Any:
    """Declare an option of a `Value` that `reader(value, name, **limits)` converts or refuses.

    If the reader returns None, the option has its default.
    """
    return field(default=default, kw_only=kw_only, metadata={"reader": partial(reader, **limits)})


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field, read_by))
class Value:
    """Base of the terms, priors and families. Each subclass becomes a frozen dataclass.

    Its fields are its options, which are keyword-only unless the class has `kw_only=False`.
    """

    kind: ClassVar[str]
    _sources: ClassVar[tuple[Source, ...]] = ()  # What a paper should cite: its References.
    _by_default = False  # Whether it stands in a model only because the user chose nothing else.
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, kw_only: bool = True, init: bool = True) -> None:
        if not cls.__module__.startswith(str(__package__)):  # A user may make theirs a dataclass.
            return
        if cls.__doc__ and (sources := vars(cls).get("_sources")):
            cls.__doc__ = with_references(cls.__doc__, sources)
        documented(dataclass(frozen=True, repr=False, kw_only=kw_only, init=init)(cls))

    def _options(self) -> dict[str, Any]:
        """The options that differ from their defaults, or that are a default written out."""
        pairs = ((option, getattr(self, option.name)) for option in fields(self) if option.repr)
        return {
            option.name: value
            for option, value in pairs
            if value != option.default or is_default(value) != is_default(option.default)
        }

    def _plain(self) -> dict[str, Any]:
        """The kind and the options, as a table that TOML or JSON can hold."""
        return {"kind": self.kind, **{key: plain(value) for key, value in self._options().items()}}

    def _set(self, name: str, value: object) -> None:
        """Replace a field of this frozen dataclass, while it is being made."""
        object.__setattr__(self, name, value)

    def __post_init__(self) -> None:
        for option in fields(self):
            value, reader = getattr(self, option.name), option.metadata.get("reader")
            is_switch = option.type in (bool, bool | None)
            if is_switch and not isinstance(value, option.type):  # type: ignore[arg-type]
                raise InputError(f"{option.name} must be true or false, not {value!r}.")
            if reader and not (value is None and option.default is None):
                value = reader(value, f"{type(self).__name__}'s {option.name}")
                self._set(option.name, option.default if value is None else value)

    def __repr__(self) -> str:
        options = ", ".join(f"{key}={value!r}" for key, value in self._options().items())
        return f"{type(self).__name__}({options})"


def options_of(value: Value) -> dict[str, Any]:
    """Return the options of a term, prior or family that differ from their defaults."""
    return value._options()


def is_default(value: object) -> bool:
    """Whether a term, family or prior is a default, which the data may drop, replace or scale."""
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
    known = {each.name: each for each in fields(cls) if each.repr}  # type: ignore[arg-type]
    for name in options:
        if name not in known:
            raise unknown(f"option of {what}:", name, known)
    for name, option in known.items():
        if name not in options and option.default is MISSING:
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
    return construct(
        by_kind[str(kind).lower()],
        options,
        f"the {what}" if what == kind else f"the {what} {kind!r}",
    )
