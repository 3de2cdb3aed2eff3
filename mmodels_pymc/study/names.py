"""Names for the values of a grid, which become the names of folders."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from mmodels_pymc.values import plain

# A user's text gets into a path only in this form, which is safe on every system.
_SAFE = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,39}(?<!\.)")


def words(key: str, values: Sequence[Any], digests: Sequence[str]) -> list[str]:
    """A word for each value: readable if that is short, safe and its own, and else its digest."""
    spelt = [_spell(value) or "none" for value in values]
    found = []
    for value, word, digest in zip(values, spelt, digests, strict=True):
        if key != "covariates" and isinstance(value, str) and _SAFE.fullmatch(value):
            found.append(value)
            continue
        alike = {d for w, d in zip(spelt, digests, strict=True) if w.casefold() == word.casefold()}
        found.append(f"{key}-{word if _SAFE.fullmatch(word) and len(alike) == 1 else digest[:8]}")
    return found


def _spell(value: Any) -> str:
    value = plain(value)
    if isinstance(value, Mapping):
        parts = (
            _spell(item)
            if key in ("kind", "names")
            else key + f"-{_spell(item)}" * (item is not True)
            for key, item in sorted(value.items(), key=lambda pair: (pair[0] != "kind", pair[0]))
            if (key, item) != ("kind", "covariates")
        )
        return "-".join(parts)
    if isinstance(value, list):
        return "+".join(map(_spell, value))
    if isinstance(value, str):
        return "+".join(part.strip() for part in value.split(","))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
