"""The right answer to each question, from a simulation's true cells.

`TrueFit` and `TrueEstimate` take the calls of `Fit` and `Estimate`, so that a question is written
once and put to both. They answer with a Series of true values, indexed by the keys.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

# The European Standard Population of 2013, by five years from birth. The last group is 95 and over.
ESP2013 = [
    5000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000,
    7000, 6500, 6000, 5500, 5000, 4000, 2500, 1500, 800, 200,
]  # fmt: skip

type Keys = list[str]


def _ratio(cells: pd.DataFrame, keys: Keys, above: str, below: str) -> pd.Series:
    sums = cells.groupby(keys)[[above, below]].sum()
    return sums[above] / sums[below]


def first_age(ages: str) -> int:
    """The age at which a group such as "0", "5-9" or "90+" starts."""
    return int(ages.rstrip("+").partition("-")[0])


def _age_after(ages: str) -> float:
    return np.inf if ages.endswith("+") else int(ages.rpartition("-")[2]) + 1


def _life_expectancy(cells: pd.DataFrame, keys: Keys) -> pd.Series:
    """Follow a cohort of 1 through the age groups, and add up the years that it lives."""
    rates = _ratio(cells, [*keys, "age"], "mean", "offset").unstack("age")
    *closed, oldest = sorted(rates.columns, key=first_age)
    alive, years = 1.0, 0.0
    for ages in closed:
        width, share = _age_after(ages) - first_age(ages), 0.1 if ages == "0" else 0.5
        chance = width * rates[ages] / (1 + (1 - share) * width * rates[ages])
        # Where that passes 1, all die in the group, after the mean time that its rate gives.
        lived = (width * (1 - chance + share * chance)).mask(chance > 1, 1 / rates[ages])
        alive, years = alive * (1 - chance.clip(upper=1)), years + alive * lived
    return years + alive / rates[oldest]


# Each measure of a set of cells. `usual` is E times the overall rate of the age group and outcome.
MEASURES: dict[str, Callable[[pd.DataFrame, Keys], pd.Series]] = {
    "risk": lambda cells, keys: _ratio(cells, keys, "mean", "offset"),
    "cases": lambda cells, keys: cells.groupby(keys)["cases"].sum(),
    "smr": lambda cells, keys: _ratio(cells, keys, "mean", "usual"),
    "life-expectancy": _life_expectancy,
    "years-lost": lambda cells, keys: _ratio(cells, keys, "lost", "offset"),
}


def _european_weight(ages: str) -> float:
    if ages in ("0", "1-4"):
        return 1000 if ages == "0" else 4000
    first, _, last = ages.rstrip("+").partition("-")
    return sum(ESP2013[int(first) // 5 : (int(last) + 1) // 5 if last else None])


def _chosen(column: pd.Series, wanted: object) -> pd.Series:
    if isinstance(wanted, slice):
        return column.between(wanted.start or column.min(), wanted.stop or column.max())
    return column.isin(wanted if isinstance(wanted, list) else [wanted])


def _without(keys: Keys, key: str) -> Keys:
    return [each for each in keys if each != key]


def _compared(values: pd.Series, reference: pd.Series, scale: str) -> pd.Series:
    return values / reference if scale == "ratio" else values - reference


@dataclass(frozen=True)
class TrueEstimate:
    """A measure, or an operation on one. `values` gives it for any cells and keys."""

    cells: pd.DataFrame
    keys: Keys
    values: Callable[[pd.DataFrame, Keys], pd.Series]
    neutral: float = 1

    def table(self) -> pd.Series:
        """The true value of each row."""
        return self.values(self.cells, self.keys)

    def contrast(
        self, key: str, level: object, reference: object, scale: str = "ratio"
    ) -> "TrueEstimate":
        """The measure of one level's cells against that of another's."""

        def values(cells: pd.DataFrame, keys: Keys) -> pd.Series:
            sides = (self.values(cells[_chosen(cells[key], x)], keys) for x in (level, reference))
            return _compared(*sides, scale)

        return TrueEstimate(self.cells, _without(self.keys, key), values, float(scale == "ratio"))

    def relative(self, over: str = "area", scale: str = "ratio") -> "TrueEstimate":
        """The measure of each level's cells against that of all of them."""

        def values(cells: pd.DataFrame, keys: Keys) -> pd.Series:
            own, rest = self.values(cells, keys), _without(keys, over)
            whole = own.index.to_frame(index=False).join(
                self.values(cells, rest).rename("whole"), rest
            )
            return _compared(own, whole["whole"].to_numpy(), scale)

        keys = [*_without(self.keys, over), over]
        return TrueEstimate(self.cells, keys, values, float(scale == "ratio"))

    def trend(self) -> "TrueEstimate":
        """exp(b), where b is the least-squares slope of the logarithm on the year."""

        def values(cells: pd.DataFrame, keys: Keys) -> pd.Series:
            logs = np.log(self.values(cells, [*keys, "time"])).unstack("time")
            years = np.array([_year(label) for label in logs.columns])
            years -= years.mean()
            return np.exp(logs @ years / (years @ years))

        return TrueEstimate(self.cells, _without(self.keys, "time"), values)

    def inequality(self, column: str, scale: str = "difference") -> "TrueEstimate":
        """The ends of a line through the levels, weighted and placed by their populations."""

        def index(levels: pd.DataFrame) -> float:
            shares = levels["people"] / levels["people"].sum()
            if not np.isfinite(levels["value"]).all():
                return np.nan
            line = np.polyfit(shares.cumsum() - shares / 2, levels["value"], 1, w=shares**0.5)
            return _compared(np.polyval(line, 1), np.polyval(line, 0), scale)

        def values(cells: pd.DataFrame, keys: Keys) -> pd.Series:
            size = "population" if "population" in cells else "offset"
            people = cells.groupby([*keys, column])[size].sum()
            levels = pd.DataFrame({"people": people, "value": self.values(cells, [*keys, column])})
            return levels.groupby(keys).apply(index)

        return TrueEstimate(self.cells, self.keys, values, float(scale == "ratio"))

    def ranks(self, top: int = 10) -> pd.Series:
        """The values by which the areas are ranked."""
        return self.table()

    def hotspots(self, fdr: float = 0.05) -> pd.Series:
        """Whether each row belongs in the list."""
        return self.table() > self.neutral


def _year(label: int | str) -> float:
    year, _, quarter = str(label).partition("-Q")
    return int(year) + int(quarter or 0) / 4


class TrueFit:
    """The true cells, of which those with a positive offset count."""

    def __init__(self, cells: pd.DataFrame) -> None:
        # `all` is a key that every row shares, so that there is always one to group by.
        cells = cells[cells["offset"] > 0].assign(all="all")
        self.always = ["all", *(["outcome"] if "outcome" in cells else [])]
        self.alike = [*self.always, *(["age"] if "age" in cells else [])]
        self.cells = self._with_usual(cells)
        self.axes = [axis for axis in ("area", "time", "age") if axis in cells]
        self.is_suppressed = cells["observed"].dtype.kind not in "if"
        self.counted = self.cells[cells["observed"].notna() & (cells["observed"] != "")]

    def _with_usual(self, cells: pd.DataFrame) -> pd.DataFrame:
        groups = cells.groupby(self.alike)
        overall = groups["mean"].transform("sum") / groups["offset"].transform("sum")
        return cells.assign(usual=cells["offset"] * overall)

    def estimate(
        self,
        measure: str = "risk",
        by: Sequence[str] | None = None,
        *,
        where: dict[str, object] | None = None,
        standard: str | None = None,
        at: int = 0,
        before: int = 75,
    ) -> TrueEstimate:
        """As `Fit.estimate`."""
        cells = self.cells
        for key, wanted in (where or {}).items():
            cells = cells[_chosen(cells[key], wanted)]
        if "time" in cells and cells["time"].max() <= (last := self.counted["time"].max()):
            # The overall rate has forecasts in it only if the estimate does.
            past = self._with_usual(self.cells[self.cells["time"] <= last])
            cells = past.loc[cells.index]
        if measure == "life-expectancy":
            cells = cells[cells["age"].map(first_age) >= at]
        if measure == "years-lost":
            cells = cells[cells["age"].map(_age_after) <= before]
            middle = (cells["age"].map(first_age) + cells["age"].map(_age_after)) / 2
            cells = cells.assign(lost=cells["mean"] * (before - middle))
        by = _without(self.axes, "age") if by is None else by
        crude = TrueEstimate(cells, [*self.always, *by], MEASURES[measure])
        if standard is None:
            return crude
        weights = self.cells.groupby("age")["offset"].sum()[cells["age"].unique()]
        if standard == "esp2013":
            weights[:] = [_european_weight(ages) for ages in weights.index]

        def values(cells: pd.DataFrame, keys: Keys) -> pd.Series:
            by_age = crude.values(cells, [*keys, "age"]).unstack("age")
            return by_age.reindex(columns=weights.index) @ weights / weights.sum()

        return replace(crude, values=values)

    def from_counts(self) -> "TrueFit | None":
        """The counts in place of the truth, which give `raw`, if they are exact and complete."""
        if self.is_suppressed or "unrecorded" in self.cells:
            return None
        counts = self.counted["observed"]
        return TrueFit(self.counted.assign(mean=counts, cases=counts))

    def _baseline(self) -> pd.Series:
        """The cases that the tables call expected, or that the counts' overall rates give."""
        cells = self.cells
        if given := [name for name in ("expected", "at_reference") if name in cells]:
            return cells[given[0]]
        if self.is_suppressed:
            return cells["usual"]
        keys = self.alike
        rates = _ratio(
            self.counted, keys, "cases" if "unrecorded" in cells else "observed", "offset"
        )
        return cells["offset"] * cells.join(rates.rename("rate"), keys)["rate"]

    def risks(self) -> pd.Series:
        """As `Fit.risks`."""
        return self.estimate("risk", self.axes).table()

    def aggregate(self, by: Keys, quantity: str = "risk") -> pd.Series:
        """As `Fit.aggregate`."""
        if quantity in MEASURES:
            return self.estimate(quantity, by).table()
        cells = self.cells.assign(excess=self.cells["cases"] - self._baseline())
        return cells.groupby([*self.always, *by])[quantity].sum()

    def change(
        self, start: object, end: object, by: Keys, standard: str | None = None
    ) -> pd.Series:
        """As `Fit.change`."""
        return self.estimate("risk", by, standard=standard).contrast("time", end, start).table()

    def standardised(self, standard: str, by: Keys) -> pd.Series:
        """As `Fit.standardised`."""
        return self.estimate("risk", by, standard=standard).table()

    def ranks(self, standard: str | None = None) -> pd.Series:
        """The values by which `Fit.ranks` ranks the areas."""
        return self.estimate(standard=standard).table() if standard else self.risks()

    def hotspots(self, reference: str | None = None, standard: str | None = None) -> pd.Series:
        """Whether each cell belongs in the list of `Fit.hotspots`. A structural zero never does."""
        if standard:
            return self.estimate(standard=standard).relative().hotspots()
        keys = [*self.always, *self.axes]
        if reference:
            is_high = self.estimate("risk", self.axes).relative().hotspots().reorder_levels(keys)
        elif "age" in self.axes:  # The group's true overall rate, which its crude rate can miss.
            is_high = _ratio(self.cells, keys, "mean", "usual") > 1
        else:
            is_high = self.over_baseline(self.axes) > 1
        return is_high & ~self.cells.groupby(keys)["is_absent"].any()

    def over_baseline(self, by: Keys) -> pd.Series:
        """The mean cases over those expected."""
        cells = self.cells.assign(baseline=self._baseline())
        return _ratio(cells, [*self.always, *by], "mean", "baseline")

    def overall_change(self, early: list, late: list) -> pd.Series:
        """The change in the cells with counts, standardised to the study where there are ages."""
        risk = self.estimate("risk", [], standard="study" if "age" in self.axes else None)
        return replace(risk, cells=self.counted).contrast("time", late, early).table()

    def typical_change(self, early: list, late: list) -> pd.Series:
        """The change in the unweighted mean of the predictor, without any covariate."""
        cells = self.cells
        risk = cells["mean"] / cells["offset"]
        predictor = np.log(risk / (1 - risk) if "trials" in cells else risk)
        cells = cells.assign(predictor=predictor - cells.get("slope", 0) * cells.get("x", 0))
        first, last = (
            cells[cells["time"].isin(periods)].groupby(self.always)["predictor"].mean()
            for periods in (early, late)
        )
        return np.exp(last - first)
