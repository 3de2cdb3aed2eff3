"""A figure as part of a page: SVG whose labels are text, with the table behind it."""

import io
import re
from dataclasses import dataclass

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.store.writing import write_csv

_MOST_POINTS = 1500  # Marks with more are drawn as pixels, which take less room.
_LONGEST_CSV = 6 * 10**6  # characters, which pack to about a third


@dataclass(frozen=True)
class Picture:
    """`name` is that of its table's file, and `width` is in points. A huge table has no `csv`."""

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
