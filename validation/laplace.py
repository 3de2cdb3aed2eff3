"""The Laplace fit against the papers, and against long runs of NUTS on real counts."""

from collections.abc import Callable
from functools import partial

import mmodels_pymc as mm
from validation import apulia, uttar_pradesh
from validation.cross_validated import ohio
from validation.harness import Row, fit, in_parallel
from validation.other_packages import folder, glasgow_model
from validation.reference import LONG, MOST_MEAN, MOST_SD, MOST_SUMMARY, Gaps, Moments, by_nuts


def _read(name: str, map_file: str) -> mm.Data:
    return mm.read_data(folder(name) / "counts.csv", folder(name) / map_file)


_valencia = partial(_read, "valencia", "neighbours.csv")
CASES: dict[str, tuple[mm.Model, Callable[[], mm.Data]]] = {
    "Uttar Pradesh, iCAR": (mm.Model("icar", "rw1", "II", "fixed"), uttar_pradesh.data),
    "Uttar Pradesh, LCAR, Type IV": (mm.Model("lcar", "rw1", "IV"), uttar_pradesh.data),
    "Apulia, iCAR": (apulia.slide_models("icar", "")[0], apulia.data),
    "Apulia, BYM2": (apulia.slide_models("bym2", "uniform")[0], apulia.data),
    "Apulia, pCAR": (apulia.slide_models("pcar", "uniform")[0], apulia.data),
    "Valencia, iCAR": (mm.Model("icar"), _valencia),
    "Valencia, LCAR": (mm.Model("lcar"), _valencia),
    "Glasgow": (glasgow_model(), partial(_read, "glasgow", "map.gpkg")),
    "Ohio": (mm.Model(), ohio),
}


def published_by_laplace() -> dict[str, list[Row]]:
    """The 40 models of Uttar Pradesh and those of Apulia, with the tolerances that NUTS has."""
    tables = uttar_pradesh.two_crimes("laplace") | apulia.apulia("laplace")
    return {f"laplace-{name}": rows for name, rows in tables.items()}


def _against_nuts(name: str) -> Row:
    (model, data), row = CASES[name], Row(name)
    exact, result = by_nuts(model, data(), LONG), fit(model, data(), "laplace")
    gaps = Gaps.between(Moments.of(result), exact)
    row.require("Risks' means", f"{gaps.mean:.3f}", gaps.mean <= MOST_MEAN)
    row.require("Risks' sds", f"{gaps.sd:.1%}", gaps.sd <= MOST_SD)
    row.require("Summary's means", f"{gaps.summary:.2f}", gaps.summary <= MOST_SUMMARY)
    row.require("NUTS converged", "yes" if exact.converged else "no", exact.converged)
    row.diagnose(result)
    return row


def laplace_against_nuts() -> dict[str, list[Row]]:
    """Five data sets."""
    return {"laplace-against-nuts": in_parallel(_against_nuts, zip(CASES))}
