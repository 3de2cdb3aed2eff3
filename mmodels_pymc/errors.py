"""The package's exception and warning, and the phrases that their messages share.

A message names an option as its reader would type it: as an argument, a flag or a TOML key.
Write one with `option` or `remedy`. Text that is fixed beforehand gives two forms side by side,
as in "draws=4000 (--draws 4000)", and `worded` keeps the right one.
"""

import json
import os
import re
import shlex
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Literal

type Form = Literal["arguments", "flags", "keys"]

_FORM: ContextVar[Form] = ContextVar("form", default="arguments")
_TWO_FORMS = re.compile(
    r"\b(?P<name>[a-z_]+)=(?P<value>'[^']*'|[\w.]*) \((?P<flag>--[^()]*)\)(?P<stop>\.\Z)?"
)


class InputError(ValueError):
    """The data, model or settings cannot be used. The message says why, and what to do.

    It is a `ValueError`.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> try:
    ...     mm.Model(spatial="bym3")
    ... except mm.InputError as error:
    ...     print(error)
    Unknown spatial term 'bym3'. Did you mean 'bym'? Choose from: iid, icar, ...
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*(worded(arg) if isinstance(arg, str) else arg for arg in args))


class ConvergenceWarning(UserWarning):
    """A fit finished without meeting the criteria for convergence.

    The fit is still returned. Do not rely on it until you have followed the advice in
    `fit.diagnostics.problems`.

    Examples
    --------
    Make a script stop at such a fit:

    >>> import warnings
    >>> import mmodels_pymc as mm
    >>> warnings.simplefilter("error", mm.ConvergenceWarning)
    """


@contextmanager
def working_in(form: Form) -> Iterator[None]:
    """Word the messages that are made meanwhile for a user who types this form."""
    token = _FORM.set(form)
    try:
        yield
    finally:
        _FORM.reset(token)


def option(**options: object) -> str:
    """Write options as the user would type them. The value `...` is for the user to fill in."""
    form = _FORM.get()
    if form == "flags":
        return " ".join(word for item in options.items() for word in _flag(*item))
    if form == "keys":
        return " and ".join(f"{name} = {toml(value)}" for name, value in options.items())
    return ", ".join(f"{name}={'...' if x is ... else repr(x)}" for name, x in options.items())


def remedy(text: str, /, **options: object) -> str:
    """End a message with the options that mend it. Flags and keys get no full stop to paste."""
    return f"{text} {option(**options)}{'.' if _FORM.get() == 'arguments' else ''}"


def refusal(text: str, /, **options: object) -> InputError:
    """Make the error whose message ends with the options that mend it. See `remedy`."""
    return InputError(remedy(text, **options))


def worded(text: str) -> str:
    """Keep the user's form of each option that a text gives in two."""

    def choose(both: re.Match[str]) -> str:
        name, value, flag = both["name"], both["value"], both["flag"]
        return {
            "arguments": f"{name}={value}{both['stop'] or ''}",
            "flags": flag if value or " " in flag else f"{flag} {name.upper()}",
            "keys": f"{name} = {value.lower() if value in ('True', 'False') else value or '...'}",
        }[_FORM.get()]

    return _TWO_FORMS.sub(choose, text)


def _flag(name: str, value: object) -> list[str]:
    flag = f"--{name.replace('_', '-')}"
    if value is True or value is ...:
        return [flag] if value is True else [flag, name.upper()]
    if isinstance(value, Mapping):
        texts = [f"{key}={x}" for key, own in value.items() for x in _listed(own)]
    else:
        texts = [",".join(map(str, _listed(value)))]
    return [word for text in texts for word in (flag, _quoted(text))]


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w=,.:/+-]+", text):
        return text
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)


def toml(value: object) -> str:
    """Write a value as TOML, on one line."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, Mapping):
        keys = (x if re.fullmatch("[A-Za-z0-9_-]+", x) else toml(x) for x in map(str, value))
        pairs = (f"{key} = {toml(x)}" for key, x in zip(keys, value.values(), strict=True))
        return f"{{{', '.join(pairs)}}}"
    return "..." if value is ... else json.dumps(value, ensure_ascii=False, default=str)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items with commas, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def in_series(items: Iterable[object]) -> str:
    """Write "a", "a and b" or "a, b and c"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def counted(number: int, noun: str) -> str:
    """Write "1 area" or "2 areas"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def nearest(value: object, choices: Iterable[object]) -> str | None:
    """Find the choice whose spelling is closest to a value, if any is close."""
    folded = {str(choice).casefold(): str(choice) for choice in choices}
    close = get_close_matches(str(value).casefold(), folded, n=1)
    return folded[close[0]] if close else None


def unknown(what: str, value: object, choices: Iterable[object]) -> InputError:
    """Make the error for a value that is not among the choices."""
    choices = list(choices)
    close = nearest(value, choices)
    hint = f" Did you mean {close!r}?" if close else ""
    return InputError(
        f"Unknown {what} {value!r}.{hint} Choose from: "
        f"{listing(choices, 30) or '(there are none)'}."
    )
