"""The table of one model under several priors, which keeps enough of each posterior to draw it."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.model.quantities import parameters
from mmodels_pymc.results.cautions import cautions, warn
from mmodels_pymc.results.summaries import summary

_LEVELS = (np.arange(1000) + 0.5) / 1000


def sensitivity_table(fits: Iterable[Result], option: str, priors: Sequence[str]) -> pd.DataFrame:
    """Return a row for each prior's fit, with its parameters' quantiles in `attrs`.

    Those are JSON, since pandas copies and compares `attrs` in many operations.
    """
    rows, quantiles = [], {}
    for prior, fit in zip(priors, fits, strict=True):
        warn(fit, "summary")
        row: dict[str, Any] = {}
        for name, mean, sd in summary(fit, 0.95)[["parameter", "mean", "sd"]].to_numpy():
            row |= {name: mean, f"{name} sd": sd}
        row |= {name: getattr(fit.criteria, name) for name in ("dic", "waic", "ls")}
        caution = " ".join(cautions(fit, "criteria"))
        rows.append(row | {"converged": fit.diagnostics.converged, "caution": caution})
        draws = parameters(posterior_of(fit))
        quantiles[prior] = {name: np.quantile(x, _LEVELS).tolist() for name, x in draws}
    table = pd.DataFrame(rows, pd.Index(priors, name=option))
    table.attrs["quantiles"] = json.dumps(quantiles)
    return table


def quantiles_in(table: pd.DataFrame) -> dict[str, dict[str, np.ndarray]]:
    """Return the quantiles of each parameter, under the prior of each of a table's rows."""
    kept = json.loads(getattr(table, "attrs", {}).get("quantiles", "{}"))
    if not kept or table.empty or "converged" not in table or not table.index.isin(kept).all():
        raise InputError(
            "Give the table as Model.sensitivity returned it, or some of its rows. One from a CSV "
            "file has no posteriors to draw."
        )
    found: dict[str, dict[str, np.ndarray]] = {}
    for prior in table.index:
        for name, quantiles in kept[prior].items():
            found.setdefault(name, {})[prior] = np.array(quantiles)
    return found
