"""A random tidy table, written in random layouts, reads back as itself or is refused."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

import mmodels_pymc as mm
from tests.conftest import assert_same_data
from tests.support.made_maps import strip

NAMES = ["Arle", "Brill Vale", "Cowes", "Dún Mór", "Ely"]


@dataclass
class Export:
    """A table on its way to a file, with the options that read it."""

    frame: pd.DataFrame
    random: np.random.Generator
    options: dict = field(default_factory=dict)
    before: str = ""
    after: str = ""
    header: bool = True

    def keys(self, *without):
        names = ("kind", "state", "area", "time", "outcome", "sex")
        return [name for name in names if name in self.frame and name not in without]

    def add_total(self, key, label, **labels):
        numbers = [name for name in ("observed", "population") if name in self.frame]
        whole = self.frame.groupby(self.keys(key), as_index=False)[numbers].sum()
        self.frame = pd.concat([self.frame, whole.assign(**{key: label}, **labels)])


def tidy_table(random):
    levels = {
        "area": NAMES[: random.integers(3, 6)],
        "time": range(2018, 2018 + random.integers(4, 6)),
        "outcome": ["arson", "theft"][: random.integers(1, 3)],
        "sex": ["F", "M"],
    }
    frame = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    people = frame.groupby(["area", "sex"]).ngroup().map(dict(enumerate(random.permutation(900))))
    frame = frame.assign(observed=random.poisson(random.choice([2, 9, 900]), len(frame)))
    # Every series has a case in its first and last period, so that none can vanish with its zeros.
    frame["observed"] += frame["time"].isin([2018, frame["time"].max()])
    return frame.assign(population=20_000 + 100 * people)


def second_table(export):
    people = export.frame[["area", "time", "sex", "population"]].drop_duplicates()
    censuses = people["time"].isin([2018, people["time"].max()])
    export.options["population_table"] = people[censuses]
    export.frame = export.frame.drop(columns="population")


def running_totals(export):
    export.frame["observed"] = export.frame.groupby(export.keys("time"))["observed"].cumsum()
    export.options["cumulative"] = True


def total_stratum(export):
    export.add_total("sex", export.random.choice(["Total", "Persons", "9"]))


def renamed_area(export):
    old = (export.frame["area"] == "Cowes") & (export.frame["time"] == 2018)
    export.frame.loc[old, "area"] = "Old Cowes"
    export.options["recode"] = {"Old Cowes": "Cowes"}


def whole_region(export):
    export.add_total("area", label := export.random.choice(["Total", "Wessex"]))
    if label == "Wessex":
        export.options["exclude"] = {"area": label}


def unknown_area(export):
    rows = export.frame.query("area == 'Arle'").assign(area="Not stated", observed=1)
    export.frame = pd.concat([export.frame, rows])
    export.options["drop_unmatched"] = True


def other_measure(export):
    export.frame = pd.concat([export.frame.assign(kind="n"), export.frame.assign(kind="other")])
    export.options["where"] = {"kind": "n"}


def zeros_left_out(export):
    export.frame = export.frame.query("observed > 0")
    export.options["absent"] = "zero"


def one_row_a_case(export):
    frame = export.frame.reset_index(drop=True)
    frame = frame.loc[frame.index.repeat(frame.pop("observed"))]
    days = export.random.integers(13, 29, len(frame))
    export.frame = frame.assign(
        time=[f"3/{d}/{y} 1:05 PM" for d, y in zip(days, frame["time"], strict=True)]
    )
    export.options |= {"incidents": True, "step": "year"}


def upper_case_areas(export):
    export.frame["area"] = export.frame["area"].str.upper()


def marked_counts(export):
    marks = [f"{n:,}{export.random.choice(['', '', ' p', '*'])}" for n in export.frame["observed"]]
    export.frame["observed"] = ["-" if mark == "0" else mark for mark in marks]
    export.options |= {"suppressed": "0", "decimal": "."}


def provisional_year(export):
    last = export.frame["time"].max()
    export.frame["time"] = export.frame["time"].astype(str).replace(str(last), f"{last} (p)")


def years_as_columns(export):
    index = [name for name in export.frame if name not in ("time", "observed")]
    export.frame = export.frame.pivot(index=index, columns="time", values="observed").reset_index()
    export.options["wide"] = "time"


def zeros_left_blank(export):
    export.frame["observed"] = export.frame["observed"].astype(object).replace(0, "")
    export.options["blank"] = "zero"


def areas_as_columns(export):
    index = [name for name in export.frame if name not in ("area", "observed")]
    export.frame = export.frame.pivot(index=index, columns="area", values="observed").reset_index()
    export.options["wide"] = "area"


def no_header(export):
    export.header, export.options["columns"] = False, list(export.frame.columns)
    if export.options.get("incidents"):
        export.options["time"] = "time"


def title(export):
    export.before = "Simulated offences, by area\nPeriod: all years\n\n"


def footer(export):
    export.after = '\nSource: simulated, 2024\nNotes:\n"1. Nothing, here, is real."\n'


LAYOUTS = [
    second_table, running_totals, total_stratum, renamed_area, whole_region, unknown_area,
    other_measure, zeros_left_out, one_row_a_case, upper_case_areas, marked_counts,
    zeros_left_blank, provisional_year, years_as_columns, areas_as_columns, no_header, title,
    footer,
]  # fmt: skip
RULES_OUT = {
    one_row_a_case: {
        running_totals, total_stratum, whole_region, marked_counts, provisional_year,
        zeros_left_blank, years_as_columns, areas_as_columns,
    },
    years_as_columns: {zeros_left_out, renamed_area, no_header, areas_as_columns},
    areas_as_columns: {zeros_left_out, renamed_area, no_header},
}  # fmt: skip


def written(frame, layouts, random, folder):
    """The file and its options, and the number of cases in it."""
    export, cases = Export(frame.copy(), random), 0
    for layout, rivals in RULES_OUT.items():
        layouts = layouts - rivals if layout in layouts else layouts
    if areas_as_columns in layouts:  # Its populations have nowhere else to go.
        layouts = layouts | {second_table}
    for layout in LAYOUTS:
        if layout is one_row_a_case:
            cases = export.frame["observed"].sum()
        if layout in layouts:
            layout(export)
    rows = export.frame.sample(frac=1, random_state=random)
    text = rows.to_csv(index=False, header=export.header, sep=random.choice(list(",;\t")))
    (folder / "export.txt").write_text(export.before + text + export.after, encoding="utf-8")
    return folder / "export.txt", export.options, cases


def assert_same_cells(data, right):
    assert_same_data(*(mm.Data(**vars(x) | {"covariates": {}}) for x in (data, right)))


layouts = st.lists(st.booleans(), min_size=len(LAYOUTS), max_size=len(LAYOUTS)).map(
    lambda picks: {layout for layout, is_picked in zip(LAYOUTS, picks, strict=True) if is_picked}
)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 10**6), layouts)
def test_any_layout_gives_the_tidy_data_and_conserves_the_cases(tmp_path_factory, seed, layouts):
    frame = tidy_table(random := np.random.default_rng(seed))
    towns = strip(list(frame["area"].unique()))
    path, options, cases = written(frame, layouts, random, tmp_path_factory.mktemp("export"))
    data = mm.read_data(path, towns, strata="sex", **options)
    assert_same_cells(data, right := mm.read_data(frame, towns, strata="sex"))
    ledger = data._ledger
    assert (ledger.read, ledger.found) == (frame["observed"].sum(), cases)
    assert ledger.read + ledger.skipped + ledger.dropped == cases

    # With an option forgotten, the reading is the same, or is refused, or a note names the option.
    # A list of incidents with no filter is simply another study.
    if needed := [name for name in options if not (name == "where" and "incidents" in options)]:
        forgotten = random.choice(needed)
        try:
            rest = {name: x for name, x in options.items() if name != forgotten}
            data = mm.read_data(path, towns, strata="sex", **rest)
        except mm.InputError:
            event("refused")
        else:
            is_dropped = forgotten == "recode" and "drop_unmatched" in options
            if not any(
                ("Old Cowes".casefold() if is_dropped else f"{forgotten}=") in note.casefold()
                for note in data.notes
            ):
                assert_same_cells(data, right)
