"""Folds hide what they say, and scores agree with their definitions. All data are simulated."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.sparse.csgraph import shortest_path

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.data.folds import in_space, in_time
from mmodels_pymc.results.cross_validation import scores
from mmodels_pymc.results.replicates import replicate
from tests.conftest import ROOT, quick, short_run
from tests.support.new_fits import draws, grid
from validation.small_maps import grid_pairs, small_study, with_counts

pytestmark = short_run
MODEL, BRIEF = mm.Model("iid", "rw1", "none"), {"chains": 1, "draws": 1000, "progress": False}


def test_scores_agree_with_their_definitions():
    data = small_study()
    fit, truth = quick(MODEL, data, draws=100), np.full(data.shape, np.nan)
    truth[3:, 2] = 2 * data.observed[3:, 2]
    known, found = ~np.isnan(truth), scores(fit, truth)
    x, y = np.concatenate(replicate(fit, lambda block: block.counts))[known], truth[known]
    chance = stats.poisson.pmf(y, data.expected[known] * np.exp(draws(fit, "log_risk")[:, known]))
    np.testing.assert_allclose(found["log_score"], -np.log(chance.mean(axis=0)), rtol=1e-6)
    values = np.arange(2000)[:, None]
    crps = np.sum(((x <= values[..., None]).mean(axis=-1) - (y <= values)) ** 2, axis=0)
    np.testing.assert_allclose(found["crps"], crps)
    lower, median, upper = np.quantile(x, [(1 - 0.95) / 2, 0.5, 0.975], 1, method="inverted_cdf")
    penalty = 40 * (lower - y) * (y < lower) + 40 * (y - upper) * (y > upper)
    np.testing.assert_allclose(found["interval_score"], upper - lower + penalty)
    np.testing.assert_array_equal(found["coverage"], penalty == 0)
    np.testing.assert_array_equal(found["mae"], abs(median - y))
    assert 0 < found["coverage"].mean() < 1


@pytest.mark.slow_except("True")
@pytest.mark.parametrize("trials", [False, True])
def test_the_naive_forecast_repeats_the_last_crude_rate(trials):
    data = small_study(6, size=3, trials=trials)
    model = mm.Model("iid", "rw1", "none", family="binomial" if trials else "poisson")
    table = model.cross_validate(data, ahead=2, folds=2, seed=1, **BRIEF)
    assert table[["horizon", "forecast", "counts"]].to_numpy().tolist() == [
        [horizon, name, 48] for horizon in (1, 2) for name in ("model", "naive")
    ]
    for horizon, row in table.query("forecast == 'naive'").set_index("horizon").iterrows():
        origins, later = [2, 3], [2 + horizon, 3 + horizon]
        last, size, y = data.observed[:, origins], data.offset[:, later], data.observed[:, later]
        assert row["mae"] == pytest.approx(abs(last / data.offset[:, origins] * size - y).mean())
        rate = np.maximum(last, 0.5) / data.offset[:, origins]
        law = stats.binom(size.astype(int), rate) if trials else stats.poisson(size * rate)
        assert row["log_score"] == pytest.approx(-law.logpmf(y).mean())
    # There is no pattern to repeat, so the last count is only noise.
    assert (table["crps"].to_numpy()[::2] < table["crps"].to_numpy()[1::2]).all()


@pytest.mark.parametrize(
    ("dated", "terms", "repeats", "lag"),
    [(False, [mm.Seasonal(4)], True, 4), (True, [], True, 4), (True, [], False, 1)],
    ids=["by the model", "by the calendar", "not seasonal"],
)
def test_the_naive_forecast_of_seasonal_counts_repeats_the_last_cycle(dated, terms, repeats, lag):
    quarters = [f"{2020 + n // 4}Q{n % 4 + 1}" for n in range(14)]
    table, i, t = grid(area=list("ab"), time=quarters if dated else range(1, 15))
    table["observed"] = 50 + 7 * i + 2 * t + repeats * np.array([0, 40, 90, 30])[t % 4]
    data = mm.read_data(table.assign(expected=100.0))
    model = mm.Model("none", "none", "none", terms=terms)
    found = model.cross_validate(data, folds=1, seed=1, **BRIEF).set_index("forecast")
    assert found["mae"]["naive"] == pytest.approx(2 * lag)


@pytest.mark.parametrize(
    "options", [{}, {"strata": ["sex"]}, {"strata": ["sex"], "rates": True}], ids=str
)
def test_internal_expected_counts_come_from_the_training_periods(options):
    table, i, t, sex, j = grid(area=list("abc"), time=range(5), sex=list("fm"), outcome=list("yx"))
    table["population"] = 1000 + 700 * i * sex + 50 * t
    table["observed"] = 10 + 3 * i + 9 * t * sex + j
    table = table if options else table[sex == 1]
    for fold, origin in zip(in_time(mm.read_data(table, **options), 1, 2), (2, 3), strict=True):
        seen = table.assign(observed=table["observed"].where(table["time"] <= origin))
        direct = mm.read_data(seen[seen["time"] <= origin + 1], **options)
        for name in ("lower", "expected", "offset"):
            np.testing.assert_allclose(getattr(fold.training, name), getattr(direct, name))


def test_expected_counts_from_elsewhere_stay():
    (fold,) = in_time(data := small_study(), 1, 1)
    np.testing.assert_array_equal(fold.training.expected, data.expected)


def test_areas_are_held_out_with_their_neighbours():
    data = small_study(2, grid=(6, 6))
    borders = shortest_path(data.neighbours.adjacency)
    alone, together = (in_space(data, n, 3, np.random.default_rng(0)) for n in (0, 1))
    assert (sum(~np.isnan(fold.lower) for fold in alone) == 1).all()
    for fold in together:
        hidden = np.isnan(fold.training.lower[:, 0, 0])
        distance = borders[:, ~hidden].min(axis=1)
        assert hidden.sum() >= 12 and (np.isnan(fold.lower[:, 0, 0]) == ~hidden).all()
        np.testing.assert_array_equal(fold.steps.ravel(), distance.clip(max=2))
        assert (borders[hidden][:, distance >= 2].min(axis=1) <= 1).all()
        np.testing.assert_allclose(fold.naive_cases[0], data.observed[~hidden].sum(axis=0))


def test_suppressed_counts_are_not_scored_and_the_user_is_told():
    data = small_study(1, size=4)
    data = with_counts(data, data.observed, suppress=True)
    hidden = int((data.lower < data.upper).sum())
    with pytest.warns(UserWarning, match=f"{hidden} held-out counts cannot be scored"):
        table = mm.Model().cross_validate(data, folds=2, neighbours=0, seed=1, **BRIEF)
    assert table["counts"].tolist() == [24 - hidden] * 2 and table["distance"].eq(1).all()


@pytest.mark.parametrize(("model", "options", "message"), [
    (MODEL, {"ahead": 2}, "need counts in 6 periods, and the data have 5"),
    (MODEL, {"ahead": 1, "neighbours": 1}, "not both"),
    (MODEL, {"neighbours": 9}, "holds out the whole map"),
    (MODEL, {"neighbours": 1, "folds": 1}, "folds must be"),
    (mm.Model(spatial_lag=True), {}, "spatial lag"),
    (mm.Model(terms=[mm.Seasonal(3)]), {}, "cannot be fitted to the periods up to 2002"),
])  # fmt: skip
def test_what_cannot_be_done_is_refused_before_any_fit(model, options, message, monkeypatch):
    monkeypatch.setattr(mm.Model, "fit", None)
    with pytest.raises(mm.InputError, match=message):
        model.cross_validate(small_study(), **options)


@pytest.mark.slow
def test_the_command_forecasts_and_cross_validates(tmp_path, capsys):
    fit = quick(MODEL, mm.read_data(small_study().to_frame(), grid_pairs(3, 4)))
    fit.save(path := tmp_path / "fit.nc")
    for words, make in (
        ("forecast --periods 2", lambda: fit.forecast(2)),
        ("cross-validate --folds 1", lambda: fit.model.cross_validate(fit.data, 1, 1, seed=1)),
    ):
        capsys.readouterr()
        assert main(["table", str(path), *words.split()]) in (0, 3)
        printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
        pd.testing.assert_frame_equal(printed, make(), check_dtype=False, rtol=1e-4)


def test_the_command_refits_by_the_method_of_the_fit(monkeypatch):
    fit = mm.load(next((ROOT / "tests" / "saved").glob("*laplace*.nc")))
    given = {}
    monkeypatch.setattr(mm, "load", lambda _: fit)
    monkeypatch.setattr(
        mm.Model, "cross_validate", lambda *_, **options: given.update(options) or pd.DataFrame()
    )
    assert main(["table", "results", "cross-validate"]) in (0, 3)
    assert given["method"] == "laplace"
