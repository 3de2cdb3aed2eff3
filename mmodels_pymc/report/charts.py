"""The figures of a report's statistical section, as tables that figures.js draws."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import long_table
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.errors import in_series
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.model.resolve import setting_of
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.model.terms.names import named, shown
from mmodels_pymc.plots.labels import effect_label
from mmodels_pymc.report.page import packed, rounded
from mmodels_pymc.results import (
    coefficients,
    correlations,
    effects,
    predictive,
    summaries,
    terms,
    trends,
)
from mmodels_pymc.results.estimates.tables import with_names
from mmodels_pymc.results.families import likelihood

_MOST_EXACT, _MOST_ROWS = 2_000, 60_000  # Longer tables are rounded, and cut down, respectively.
_BINS = 40
_INTERVAL = ("median", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure, and the `table` behind it, which a reader can download under the figure's `name`.

    Attributes
    ----------
    kind
        "lines", "intervals" and "map" show the columns `median`, `lower` and `upper` for each value
        of the column `x`. "points" shows the column `y` against `x`, with the line of equality.
    panel
        The column for each of whose values there is a panel, if the table has it.
    choices
        The columns of which the reader sees one value at a time.
    scale
        "log" for ratios, "linear", or "count", which is log(1 + x).
    guide
        The value that means no effect, if there is one.
    labels
        What an axis calls a column, where that is not the column's name.
    """

    name: str
    kind: Literal["lines", "intervals", "map", "points"]
    caption: str
    table: pd.DataFrame
    x: str
    _: KW_ONLY
    y: str = "median"
    panel: str = "outcome"
    choices: tuple[str, ...] = ()
    scale: Literal["log", "linear", "count"] = "linear"
    guide: float | None = None
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def is_whole(self) -> bool:
        """Whether the table is short enough for a page to hold it all."""
        return len(self.table) <= _MOST_ROWS

    def for_page(self) -> dict[str, str]:
        """Pack the figure. Of a table that is too long, only what is first drawn is kept."""
        table = self.table
        if not self.is_whole:
            for key in self.choices:
                table = table[table[key] == table[key].iloc[-1 if key == "time" else 0]]
            drawn = [self.panel, *self.choices, self.x, self.y, *_INTERVAL]
            table = _rounded_table(table.filter(dict.fromkeys(drawn)), 3).drop_duplicates()
        fields = {name: x for name, x in vars(self).items() if name != "table"}
        return packed(fields | {"columns": columns_of(table)})


def columns_of(table: pd.DataFrame) -> list[tuple[str, list[Any]]]:
    """Each column's name and values, for JSON. A long table has four significant digits."""
    if len(table) > _MOST_EXACT:
        table = _rounded_table(table, 4)
    cleaned = table.replace([np.inf, -np.inf], np.nan)
    items = cleaned.astype(object).where(cleaned.notna(), None)
    return [(str(name), list(map(_plain, values))) for name, values in items.items()]


def _plain(value: object) -> object:
    """A table's value as JSON takes it. A whole number has no point."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    return value if value is None or isinstance(value, str | int) else str(value)


def _rounded_table(table: pd.DataFrame, digits: int) -> pd.DataFrame:
    floats = table.select_dtypes("floating")
    return table.assign(**{str(x): rounded(floats[x].to_numpy(float), digits) for x in floats})


def _of_factors(fit: Result) -> dict[str, Any]:
    """A `Chart`'s options for effects: a log scale about 1, or if additive a linear one about 0."""
    is_additive = likelihood(fit).is_additive
    return {"scale": "linear", "guide": 0} if is_additive else {"scale": "log", "guide": 1}


def charts(fit: Result) -> dict[str, Chart]:
    """The standard figures that apply, by name: fitted, trends, correlations and coefficients."""
    posterior, found = posterior_of(fit), [_fitted(fit)]
    if "temporal" in posterior:
        found.append(_trends(fit))
    if not correlations.table(fit, 0.95).empty:
        found.append(_correlations(fit))
    if "beta" in posterior or "spatial_lag" in posterior:
        found.append(_coefficients(fit))
    return {chart.name: chart for chart in found}


def _trends(fit: Result) -> Chart:
    """A chart of the sum of the terms that vary only over time."""
    names = trends.terms_in_time(fit)
    label = effect_label(fit, effects.Effect(in_series(map(shown, names)), {}, {}))
    text = f"{label}, given the rest of the model: the median and 95% interval."
    summary = summaries.of_effect(fit, trends.sum_in_time(fit), 0.95)
    table = long_table(fit.data, summary, ("time", "outcome"))
    return Chart("trends", "lines", text, table, "time", **_of_factors(fit))


def _fitted(fit: Result) -> Chart:
    data, seen = fit.data, observation_name(fit.data)
    columns = {"observed": data.observed, "fitted": predictive.fitted_counts(fit)}
    table = with_names(long_table(data, columns).dropna(), data)
    text = f"Each observed {seen} against its fitted mean. On the line, the two are equal."
    if data.has_values:
        return Chart("fitted", "points", text, table, "fitted", y="observed")
    return Chart("fitted", "points", text, table, "fitted", y="observed", scale="count")


def _correlations(fit: Result) -> Chart:
    evidence = correlations.with_evidence(fit)
    remarks = np.select(
        [evidence["assumed"], evidence["outweighed"]], ["assumed", "mostly prior"], ""
    )
    table = evidence[list(correlations.table(fit, 0.95))].assign(remark=remarks)
    text = "The correlation of each pair of outcomes: its median and 95% interval."
    return Chart("correlations", "intervals", text, table, "pair", panel="term", guide=0)


def _coefficients(fit: Result) -> Chart:
    steps = np.nan_to_num(coefficients.natural_steps(fit), nan=1)
    table, parts = coefficients.table(fit, 0.95, steps), coefficients.parts(fit)
    # The last rows are those of the spatial lag and of any restricted coefficients.
    remarks = parts + ["interval too narrow"] * (len(table) - len(parts))
    text = (
        f"{likelihood(fit).ratio_name.capitalize()}s for one standard deviation more of each "
        "covariate, and for each category against its reference: the median and 95% interval."
    )
    table = table.assign(step=steps, remark=remarks)
    return Chart("coefficients", "intervals", text, table, "parameter", **_of_factors(fit))


def mixings(fit: Result) -> list[Chart]:
    """A figure of the prior and the posterior of each spatial term's mixing parameter."""
    variables = {name: named("{}_mixing", x.name) for name, x in terms_of(fit.model).items()}
    return [_mixing(fit, name, x) for name, x in variables.items() if x in posterior_of(fit)]


def _mixing(fit: Result, term: str, variable: str) -> Chart:
    """The prior and posterior densities of a term's mixing parameter, as histograms."""
    columns = summaries.mixing_columns(fit, variable)
    columns = columns or [(variable, posterior_of(fit)[variable].to_numpy())]
    prior = terms.statement(fit, term).dependence["area"]
    is_negative = np.mean([values < 0 for _, values in columns]) > 0.01
    edges = np.linspace(prior.lower if is_negative else max(prior.lower, 0), prior.upper, _BINS + 1)
    shares = {"prior": np.diff(prior.cdf(edges))}
    shares |= {f"posterior of {name}": np.histogram(x, edges)[0] / x.size for name, x in columns}
    middles, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    table = pd.concat(
        pd.DataFrame({"distribution": name, "mixing": middles, "density": own / width})
        for name, own in shares.items()
    )
    text = (
        f"The density of the {shown(term)} term’s mixing parameter, for which 1 is wholly spatial."
    )
    return Chart(variable, "lines", text, table, "mixing", y="density", panel="distribution")


def further_terms(fit: Result) -> dict[str, Chart]:
    """A figure of each effect but the three patterns that the atlas and the trends show."""
    mapped = {"spatial": ("area",), "temporal": ("time",), "interaction": ("area", "time")}
    if len(trends.terms_in_time(fit)) > 1:  # The trends then show only their sum.
        del mapped["temporal"]
    return {
        name: _effect(fit, effects.effect(fit, name))
        for name in effects.names(fit)
        if name not in mapped or mapped[name] != terms.patterns(fit).get(name)
    }


def _prior(fit: Result, effect: effects.Effect) -> str:
    """The methods sentences on the prior of an effect's term, or "" for a family's probability."""
    if effect.meaning:
        return ""
    term = terms_of(fit.model)[effect.term.name if effect.term else effect.name]
    return " ".join([*term.sentences, *term.parameters_in_words(setting_of(fit.model, fit.data))])


def _effect(fit: Result, effect: effects.Effect) -> Chart:
    """A map if an effect varies by area, intervals if by category, and otherwise a curve."""
    data, name = fit.data, shown(effect.name)
    table = effects.tabulated(data, effect)
    text = f"{effect_label(fit, effect)}, given the rest of the model. {_prior(fit, effect)}"
    options = {} if effect.meaning else _of_factors(fit)
    keys = [key for key in effect.keys if key in table and len(effect.keys[key]) > 1]
    if "area" in table and "area" not in keys:  # A probability is listed for every area.
        table = table.drop(columns="area").drop_duplicates()
    table = with_names(table, data)
    if not keys:
        table = table if "outcome" in table else table.assign(outcome="all")
        return Chart(name, "intervals", text, table, "outcome", panel="", **options)
    x, *choices = keys
    options["choices"] = tuple(choices)
    if x == "area" and data.geometry is not None:
        return Chart(name, "map", text, table, x, **options)
    if x == "area" or (effect.term and terms_of(fit.model)[effect.term.name].categories):
        return Chart(name, "intervals", text, table, x, **options)
    return Chart(name, "lines", text, table, x, **options)
