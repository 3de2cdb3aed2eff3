"""Arrays and mappings that refuse an edit, where it would be ignored or would do harm."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np


def read_only(values: np.ndarray) -> np.ndarray:
    """Make an array refuse edits, and return it."""
    values.flags.writeable = False
    return values


class ReadOnlyColumns(dict[str, Any]):
    """A dict that refuses edits. Unlike a mapping proxy, it can be pickled."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("A fit's data are read-only. Edit copy.copy(fit.data), and fit again.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return ReadOnlyColumns, (dict(self),)


def editable(value: Any) -> Any:
    """The value itself, or a copy if it is a read-only array or a mapping that has any."""
    if isinstance(value, np.ndarray):
        return value if value.flags.writeable else value.copy("K")
    if isinstance(value, Mapping):
        items = {key: editable(x) for key, x in value.items()}
        if isinstance(value, ReadOnlyColumns) or any(items[key] is not value[key] for key in items):
            return items
    return value
