"""Make an HTML page: fill its template, and embed its figures, tables and numbers.

Jinja escapes every label, and the scripts set labels only as text. Each number is rounded once,
here, and shown with the digits that it has.
"""

import base64
import io
import json
import re
import zlib
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from mmodels_pymc.data.grid import disclaimer_of
from mmodels_pymc.store.writing import write_csv

_MOST_POINTS = 1500  # Marks with more are drawn as pixels, which take less room.
_LONGEST_CSV = 6 * 10**6  # characters, which pack to about a third
_DIGITS = 4


def fill(template: str, **values: object) -> str:
    """Return the page, with its styles, scripts and data inside it."""
    environment = Environment(
        loader=PackageLoader("mmodels_pymc.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"cell": _cell, "packed": _packed}
    environment.globals["disclaimer_of"] = disclaimer_of
    return environment.get_template(template).render(values)


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "–" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "–" if value is pd.NA else str(value)


def _packed(value: object) -> str:
    """JSON, deflated and in base 64, which `unpack` in page.js reads."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode(), 4)).decode()


@dataclass(frozen=True)
class Picture:
    """A figure as SVG whose labels are text, with its table as `csv` unless that is too long.

    `name` is that of the table's file, and `width` is in points.
    """

    name: str
    svg: str
    width: float
    csv: str | None

    @classmethod
    def of(cls, name: str, figure: Figure, table: pd.DataFrame) -> "Picture":
        """Draw a figure, whose name is its own within the page."""
        return cls(name, _svg(figure, name), 72 * figure.get_figwidth(), as_csv(table))


def as_csv(table: pd.DataFrame) -> str | None:
    """The text of a table's file, unless that is too long for a page."""
    if 2 * table.size > _LONGEST_CSV:
        return None
    write_csv(table, text := io.StringIO())
    return text.getvalue() if text.tell() <= _LONGEST_CSV else None


def _svg(figure: Figure, salt: str) -> str:
    for marks in (each for ax in figure.axes for each in ax.collections):
        corners = sum(len(path) for path in marks.get_paths())
        if max(corners, 5 * len(marks.get_offsets())) > _MOST_POINTS:  # type: ignore[arg-type]
            marks.set_rasterized(True)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": salt, "svg.image_inline": True}):
        figure.savefig(file := io.StringIO(), format="svg", dpi=150)
    text = file.getvalue()
    # Within a page, its style sheet would reach everything, and its groups' names would repeat.
    text = re.sub(r"(?s)<(metadata|style)\b.*?</\1>", "", text[text.index("<svg") :])
    return re.sub(r'<g id="[^"]*"', "<g", text)


def rounded(values: np.ndarray, digits: int = _DIGITS) -> np.ndarray:
    """Round to so many significant digits, but never beyond a whole number."""
    sizes = np.where(np.isfinite(values) & (values != 0), abs(values), 1)
    scale = 10 ** (digits - 1 - np.floor(np.log10(sizes))).clip(0, 300)
    return np.round(values * scale) / scale


def digits_for(lower: np.ndarray, upper: np.ndarray) -> int:
    """Enough digits that the narrowest interval spans ten steps. The draws hold about seven."""
    size = np.maximum(abs(lower), abs(upper))
    is_known = np.isfinite(size) & (size > 0)
    narrowest = np.min((upper[is_known] - lower[is_known]) / size[is_known], initial=1)
    return max(_DIGITS, 2 - int(np.floor(np.log10(max(narrowest, 1e-5)))))


def json_lists(values: np.ndarray) -> list[Any]:
    """Nested lists for JSON, in which a whole number has no point and a missing one is None."""
    items = np.where(np.isfinite(values), values, np.array(None))
    is_whole = (values == np.round(values)) & (abs(values) < 1e15)
    items[is_whole] = values[is_whole].astype(np.int64)
    return items.tolist()
