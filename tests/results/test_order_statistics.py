"""The quantiles that are found by counting, against NumPy's and SciPy's."""

import numpy as np
import pytest
from scipy.stats import rankdata

from mmodels_pymc.results.estimates import order_statistics, ranks

LEVELS = [0.025, 0.5, 0.975]


def awkward_rows(n: int) -> np.ndarray:
    rng = np.random.default_rng(n)
    rows = [
        rng.lognormal(size=n),
        rng.normal(size=n),
        rng.standard_cauchy(n) * 1e15,
        rng.poisson(2, n),
        -rng.poisson(0.1, n),
        1 + 1e-5 * rng.normal(size=n),
        np.ones(n),
        np.ones(n),
    ]
    return np.array(rows, dtype=np.float32)


@pytest.mark.parametrize("n", [1, 2, 41, 1000])
@pytest.mark.parametrize("is_ratio", [True, False])
def test_comparisons_have_numpys_quantiles_and_shares(n, is_ratio):
    rows = np.vstack([awkward_rows(n), awkward_rows(n)[:3]])
    rows[-3:, 0] = np.nan, np.inf, -np.inf
    rows, (i, j) = rows.astype(float), np.indices((len(rows), len(rows))).reshape(2, -1)
    found, shares = order_statistics.of_comparisons(rows, rows, (i, j), is_ratio, 1e-5, LEVELS)
    with np.errstate(all="ignore"):
        sizes = rows[i] / rows[j] if is_ratio else rows[i] - rows[j]
        rounded = sizes.astype(np.float32).astype(float)
        expected = np.quantile(rounded, LEVELS, axis=1)
    expected[:, ~np.isfinite(rounded).all(axis=1)] = np.nan
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    over, under = (1 + 1e-5, 1 - 1e-5) if is_ratio else (1e-5 * abs(rows[j]), -1e-5 * abs(rows[j]))
    np.testing.assert_array_equal(shares, [(sizes > over).mean(1), (sizes < under).mean(1)])


@pytest.mark.parametrize("most_in_pairs", [0, 100], ids=["sorted", "counted"])
@pytest.mark.parametrize("top", [1, 3, 20])
def test_ranks_are_scipys_by_either_route(monkeypatch, most_in_pairs, top):
    monkeypatch.setattr(ranks, "_MOST_IN_PAIRS", most_in_pairs)
    values = awkward_rows(501)
    mid, first, last = (
        rankdata(-values.astype(float), x, axis=0) for x in ("average", "min", "max")
    )
    expected = dict(zip(["lower", "median", "upper"], np.quantile(mid, LEVELS, 1), strict=True))
    expected |= {"mean": mid.mean(axis=1), "sd": mid.std(axis=1, ddof=1)}
    expected["p_top"] = ((top + 1 - first) / (last + 1 - first)).clip(0, 1).mean(axis=1)
    found = ranks._summarise_ranks(values, top, 0.95)
    for name, column in expected.items():
        np.testing.assert_allclose(found[name], column, rtol=1e-12, err_msg=name)
