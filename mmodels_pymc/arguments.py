"""Checks on the numbers and names that users pass."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from mmodels_pymc.errors import InputError, unknown


def number(value: object, name: str, above: float = -math.inf, below: float = math.inf) -> float:
    """Check that a value is a number strictly between two bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        bounds = [
            f"{word} {x:g}" for word, x in (("above", above), ("below", below)) if math.isfinite(x)
        ]
        wanted = f"a finite number {' and '.join(bounds)}".strip()
        raise InputError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)


def switch(value: object, name: str) -> bool:
    """Check that a value is True or False."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return value


def whole(value: object, name: str, least: int) -> int:
    """Check that a value is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def one_of(value: object, name: str, choices: Collection[str]) -> str:
    """Check that a value is one of some names."""
    if not isinstance(value, str) or value not in choices:
        raise unknown(f"value for {name}:", value, choices)
    return value
