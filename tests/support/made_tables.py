"""A simulated study of four towns in a row, and ways to write it to a file."""

import pandas as pd

import mmodels_pymc as mm
from tests.conftest import assert_same_data
from tests.support.made_maps import TOWNS, strip

COUNTS = [[14, 9, 17], [23, 26, 19], [35, 28, 41], [11, 16, 12]]
PEOPLE = [30_000, 52_000, 71_000, 18_000]
CASES = 251


def tidy(areas=TOWNS):
    rows = [
        (area, year, count, people)
        for area, counts, people in zip(areas, COUNTS, PEOPLE, strict=True)
        for year, count in zip((2019, 2020, 2021), counts, strict=True)
    ]
    return pd.DataFrame(rows, columns=["area", "time", "observed", "population"])


def by_sex():
    women = tidy().assign(observed=lambda t: t["observed"] // 3, sex="F")
    men = tidy().assign(observed=lambda t: t["observed"] - women["observed"], sex="M")
    return pd.concat([women, men], ignore_index=True).assign(
        population=lambda t: t["population"] // 2
    )


def wide(frame, values="observed", keys=("area",)):
    return frame.pivot(index=list(keys), columns="time", values=values).reset_index()


def saved(folder, content, name="counts.csv"):
    text = content if isinstance(content, str) else content.to_csv(index=False)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def read(counts, **options):
    """Read on the four towns' map, and hold the ledger to its sum."""
    data = mm.read_data(counts, options.pop("map", strip()), **options)
    ledger = data._ledger
    assert ledger.read + ledger.skipped + ledger.dropped == ledger.found
    return data


def fates(data):
    return data._ledger.read, data._ledger.skipped, data._ledger.dropped


def assert_tidy(data, frame=None, **options):
    """The data are those of the tidy table, whatever further columns they have."""
    right = mm.read_data(tidy() if frame is None else frame, strip(), **options)
    data, right = (mm.Data(**vars(x) | {"covariates": {}}) for x in (data, right))
    assert_same_data(data, right)


def noted(data, *parts):
    return any(all(part in note for part in parts) for note in data.notes)
