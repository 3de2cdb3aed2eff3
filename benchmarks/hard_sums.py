"""Simulated studies with counts that are known only as sums, in the regimes of `hard_terms`.

Where the feature is absent, the parts of a sum have no changes of their own beyond the study's.
"""

from collections.abc import Callable, Collection
from itertools import batched, product

import mmodels_pymc as mm
from benchmarks.hard_terms import REGIMES, Case, Feature, Study, _ages, _shocks
from validation.split_districts import added_up


def _add_up(study: Study, key: str, parts: dict[str, list[str]], periods: Collection[int]) -> None:
    """Draw the counts, and keep only the sums of some parts in some periods."""
    table = study.table.assign(observed=study.rng.poisson(study.table["mean"]))
    study.table = added_up(table, key, parts, periods).assign(mean=0)


def _splits(size: int, n_areas: int, periods: Collection[int]) -> Callable[[Study, float], None]:
    def change(study: Study, strength: float) -> None:
        _shocks(study, strength)
        groups = batched(study.table["area"].unique()[:n_areas], size)
        study.options["parts"] = {f"Old {own[0]}": list(own) for own in groups}
        _add_up(study, "area", study.options["parts"], periods)

    return change


def _bands(study: Study, strength: float) -> None:
    _ages(study, strength)
    _add_up(study, "age", {"0-29": ["0-14", "15-29"], "60-89": ["60-74", "75-89"]}, [1, 2, 3])


FEATURES = (
    Feature("five areas split in two", _splits(2, 10, [1, 2, 3]), areas=40),
    Feature("every area split in two", _splits(2, 40, [1, 2, 3]), {"interaction": "I"}, areas=40),
    Feature("two areas split in five, late", _splits(5, 10, range(1, 6)), areas=40),
    Feature(
        "two bands of ages split in two",
        _bands,
        {"terms": [mm.Interaction("I", between=("age", "time"))]},
        areas=15,
        outcomes=1,
    ),
)
CASES = [
    Case(700 + len(REGIMES) * row + column, feature, regime, held_out=(row + column) % 3 == 2)
    for (row, feature), (column, regime) in product(enumerate(FEATURES), enumerate(REGIMES))
]
