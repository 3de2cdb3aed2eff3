"""Which areas, periods and outcomes a figure shows."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mmodels_pymc.data.dataset import Data
from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import unknown
from mmodels_pymc.plots import style, wording
from mmodels_pymc.plots.maps import Key, draw_maps

_MOST_MAPS = 30


def positions(
    chosen: Any, labels: Sequence[Any], what: str, names: Sequence[str] = ()
) -> list[int]:
    """The positions of one label or several, or of their `names`. None stands for all."""
    if chosen is None:
        return list(range(len(labels)))
    places = {str(text): n for texts in (names, labels) for n, text in enumerate(texts)}
    is_one = isinstance(chosen, str) or not isinstance(chosen, Iterable)
    wanted = [as_label(label) for label in ([chosen] if is_one else chosen)]
    for label in wanted or [""]:
        if label not in places:
            raise unknown(what, label, places)
    return [places[label] for label in wanted]


def _chosen_cells(data: Data, outcome: Any, time: Any) -> tuple[list[int], list[int]]:
    """The outcomes and the periods to map."""
    outcomes = positions(outcome, data.outcomes, "outcome")
    periods = positions(time, data.periods, "period")
    if time is None and (len(outcomes) > 1 or len(periods) > _MOST_MAPS):
        # A row for each outcome stays readable with five periods, spread over the study.
        spread = np.linspace(0, periods[-1], 5 if len(outcomes) > 1 else 20)
        periods = np.unique(spread.round()).astype(int).tolist()
    return outcomes, periods


def map_cells(
    data: Data,
    field: dict[str, np.ndarray],
    outcome: Any,
    time: Any,
    label: str,
    centre: float | None,
    in_pyplot: bool,
) -> Figure:
    """Map a field's summaries, (I, T, J) or (I, J): about a `centre`, or without one `p_exceed`."""
    outcomes, periods = _chosen_cells(data, outcome, time)
    counted, marks = data.in_likelihood, wording.period_marks(data)
    times = [style.text(period, 22) * (len(data.periods) > 1) for period in data.periods]
    if field["mean"].ndim == 2:
        field = {name: values[:, None] for name, values in field.items()}
        periods, times, counted = [0], [""], counted.any(axis=1, keepdims=True)
        marks = np.full_like(marks, "")
    panels = [(t, j) for j in outcomes for t in periods]
    shown = {name: np.array([x[:, t, j] for t, j in panels]) for name, x in field.items()}
    if centre is None:
        values, key = shown["p_exceed"], Key.for_exceedance(label)
    else:
        statistic = style.typical(shown, centre)
        values = shown[statistic]
        key = Key.for_risk(label + ", median" * (statistic == "median"), values, centre)
    names = [style.text(o, 22) if data.has_outcome else "" for o in data.outcomes]
    titles = [
        ", ".join(filter(None, [names[j] * (len(outcomes) > 1), times[t]]))
        + marks[t, j].replace(" (", "\n(" if len(outcomes) > 1 else " (")
        for t, j in panels
    ]
    is_grid = len(outcomes) > 1 and 1 < len(periods) <= 7
    return draw_maps(
        data,
        titles,
        list(values),
        [counted[:, t, j] for t, j in panels],
        key,
        len(periods) if is_grid else {4: 2, 6: 3}.get(len(panels), 5),
        in_pyplot,
        names[outcomes[0]] * (len(outcomes) == 1),
    )
