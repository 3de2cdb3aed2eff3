"""Simulated tables, and ways to read what a fit says about them."""

import html
import re
import warnings

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from tests.conftest import quick
from validation.small_maps import grid_pairs

AREAS = [f"A{n:05}" for n in range(16)]


def cells(periods=(2001,), outcomes=("y",), expected=200.0):
    """A table without counts. `i`, `t` and `j` are the positions of its labels."""
    index = pd.MultiIndex.from_product(
        [AREAS, periods, outcomes], names=["area", "time", "outcome"]
    )
    positions = dict(zip("itj", np.indices(index.levshape).reshape(3, -1), strict=True))
    return index.to_frame(index=False).assign(expected=expected, **positions)


def with_cases(table, log_risk=0.0, seed=0):
    counts = np.random.default_rng(seed).poisson(table["expected"] * np.exp(log_risk))
    return table.assign(observed=counts.astype(float))


def fitted(model, table, geography=None, draws=200, **options):
    data = mm.read_data(table, grid_pairs(4, 4) if geography is None else geography, **options)
    with warnings.catch_warnings(action="ignore", category=mm.ConvergenceWarning):
        return quick(model, data, draws=draws)


def page(fit, folder):
    fit.report(folder / "report.html")
    return html.unescape((folder / "report.html").read_text(encoding="utf-8"))


def section(text, heading):
    return re.search(rf"(?s)<h3>{heading}.*?</section>", text)[0]


def main_findings(fit, folder):
    return re.findall("<li>(.*?)</li>", section(page(fit, folder), "Main findings"))
