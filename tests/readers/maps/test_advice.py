"""Each option that a refusal of a map spells out gets the map read. All places are made up."""

import pandas as pd
import pytest

import mmodels_pymc as mm
from tests.support.advice import offers
from tests.support.made_maps import TOWNS, counts, square, strip

POINTS = pd.DataFrame({"x": [2.5, 3.5, 3.6], "y": 0.5})
PLACED = {"coordinates": ["x", "y"], "crs": 3857}
LEVELS = strip([*TOWNS, "All"], square(0, 0, 4), level=[1, 1, 1, 1, 0])
RENAMED = pd.concat([counts([*TOWNS[:3], "Old"]).assign(time=1), counts().assign(time=2)])
CASES = {
    "a misspelling": (counts(["Arle", "Brill", "Cowess", "Deal"]), strip(), {}),
    "a renaming": (RENAMED, strip(), {}),
    "a split": (counts(), strip(), {"recode": pd.Series(["Cowes", "Deal"], ["Old", "Old"])}),
    "a chain": (counts(), strip(), {"recode": {"Arle": "Brill", "Brill": "Cowes"}}),
    "two columns": (counts(), strip(other=TOWNS[::-1]), {}),
    "the wrong column": (counts(), strip(code=list("pqrs")), {"map_id": "code"}),
    "a misspelt column": (counts(), strip(), {"map_id": "nme"}),
    "a misspelt value": (counts(), strip(zone="north"), {"map_where": {"zone": "nort"}}),
    "no label": (counts(), strip([*TOWNS, ""], kind=[*["town"] * 4, "lake"]), {}),
    "levels": (counts(), LEVELS, {}),
    "unnamed levels": (counts(), LEVELS.drop(columns="level"), {}),
    "namesakes": (counts(), strip([*TOWNS, "Arle"], square(0, 9), state=list("NNNNS")), {}),
    "areas apart": (counts(["Arle", "Deal"]), strip(), {}),
    "a one-way link": (counts(["a", "b"]), {"a": ["b"], "b": []}, {}),
    "uneven weights": (counts(["a", "b"]), {"a": {"b": 2}, "b": {"a": 3}}, {"weighted": True}),
    "no clear labels": (POINTS, strip(list("aabb"), zone=list("nnns")), PLACED),
    "swapped": (POINTS, strip(), PLACED | {"coordinates": ["y", "x"]}),
    "no system": (POINTS, strip(), {"coordinates": ["x", "y"]}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_advice_gets_the_map_read(case):
    table, shapes, options = CASES[case]
    with pytest.raises(mm.InputError) as error:
        mm.read_data(table, shapes, **options)
    found = [offer for offer, _ in offers(str(error.value))]
    assert found
    for offer in found:
        assert mm.read_data(table, shapes, **options | offer).in_likelihood.any()
