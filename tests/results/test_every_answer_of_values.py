"""Every table and figure of values follows their unit, and has their words. Data are simulated."""

import html
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.report.findings import findings
from tests.conftest import quick
from tests.report.test_values import OF_COUNTS, words_of
from tests.support.drawn import close_figures  # noqa: F401
from tests.support.new_fits import AREAS, SQUARES, grid

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
UNIT, ORIGIN = 2.0**-24, 40
MODEL = mm.Model("lcar", "rw1", "II", covariates="x", terms=[mm.Smooth("z", segments=4)])
FUTURE = pd.DataFrame({"time": [2007], "x": 0.0, "z": 1.0})


def read(unit=1.0, origin=0):
    """Values of both signs with no standard errors. One is missing, and one is a slip."""
    table, i, t, j = grid(area=AREAS, time=range(2001, 2007), outcome=["a", "b"])
    rng = np.random.default_rng(0)
    table = table.assign(x=rng.normal(size=len(t)), z=rng.uniform(0, 2, len(t)), third=i // 3)
    y = rng.normal(j + 0.3 * (i - 4) - 0.2 * t + 0.3 * table["x"] + np.sin(2 * table["z"]), 0.3)
    y[[20, 41]] = np.nan, 6
    table = table.assign(y=unit * (origin + y), population=100 * (1 + i))
    return mm.read_data(table, SQUARES, value="y").hold_out({"time": 2006, "area": AREAS[:3]})


@cache
def fitted(*unit):
    return quick(MODEL, read(*unit), method="laplace", draws=250)


# Each answer, and whether its numbers are levels or differences. Any others have no unit.
ANSWERS = {
    "risks": (lambda x: x.risks(), "level"),
    "predictions": (lambda x: x.predictions(), "level"),
    "forecast": (lambda x: x.forecast(1, FUTURE), "level"),
    "aggregate": (lambda x: x.aggregate("time"), "level"),
    "given": (lambda x: x.estimate(by="area", given={"x": 1}).table(), "level"),
    "change": (lambda x: x.change(2001, 2005), "difference"),
    "relative": (lambda x: x.estimate(by="area").relative().table(), "difference"),
    "trend": (lambda x: x.estimate(by="area").trend().table(), "difference"),
    "inequality": (lambda x: x.estimate(by=[]).inequality("third").table(), "difference"),
    "excess": (lambda x: x.estimate("excess", by=[]).table(), "difference"),
    "spatial": (lambda x: x.spatial(), "difference"),
    "interaction": (lambda x: x.interaction(), "difference"),
    "smooth": (lambda x: x.effect("z"), "difference"),
    "marginal_effects": (lambda x: x.marginal_effects(), "difference"),
    "ranks": (lambda x: x.estimate(by="area").ranks(), None),
    "variability": (lambda x: x.variability(), None),
    "correlations": (lambda x: x.correlations(), None),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_a_table_follows_the_unit_and_speaks_of_values(name):
    ask, kind = ANSWERS[name]
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        table = ask(fitted())
    words = [*table, *table.attrs.values(), *(each.message for each in caught)]
    assert re.findall(OF_COUNTS, " ".join(map(str, words)) + " ") == []
    other = ask(fitted(UNIT, ORIGIN))
    means = other["mean"] / (UNIT if kind else 1) - ORIGIN * (kind == "level")
    assert (abs(means - table["mean"]) < 0.05 * (table["upper"] - table["lower"] + 1e-3)).all()
    if "p_exceed" in table:
        np.testing.assert_allclose(other["p_exceed"], table["p_exceed"], atol=0.05)


def test_a_prediction_has_the_residual_and_a_value_does_not():
    fit = fitted()
    residual = (fit.tree["posterior"]["sigma_residual"] ** 2).mean(("chain", "draw"))
    gaps = (fit.predictions()["sd"] ** 2 - fit.risks()["sd"] ** 2).to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(gaps.mean(axis=0), residual, rtol=0.05)
    assert not {"expected", "standard_error"} & {*fit.risks(), *fit.predictions()}


def test_a_slip_is_found_in_any_unit():
    for fit in (fitted(), fitted(UNIT, ORIGIN)):
        worst = fit.surprises(2)
        assert worst.loc[0, ["area", "time", "outcome"]].tolist() == ["A3", 2003, "b"]
        assert worst["improbable"].tolist() == [True, False]


def test_notes_cautions_and_methods_speak_of_values():
    fit = fitted()
    methods = fit.methods().partition("References")[0]
    assert "residual standard deviation" in methods
    text = " ".join([*fit.notes, *fit.cautions, str(fit), str(fit.model), methods])
    assert re.findall(OF_COUNTS, text) == []
    assert "cv" not in fit.data.describe()


@pytest.mark.parametrize(
    "name",
    ["cases", "smr", "life-expectancy", "years-lost", "attributable", "attributable-fraction"],
)
def test_a_measure_of_counts_is_refused_by_name(name):
    with pytest.raises(mm.InputError, match=f"'{name}' is for counts"):
        fitted().estimate(name)


def test_alarms_are_refused():
    with pytest.raises(mm.InputError, match="Alarms are for counts"):
        fitted().alarms(FUTURE)


FIGURES = {
    "risks": lambda x: x.plot.risks("a", 2006),
    "hotspots": lambda x: x.plot.hotspots(outcome="a", time=2003),
    "smooth": lambda x: x.plot.effect("z"),
    "residuals": lambda x: x.plot.residuals(outcome="a", time=2006),
    "fitted": lambda x: x.plot.observed_against_predicted(),
    "forecast": lambda x: x.plot.forecast(1, FUTURE),
    "surprises": lambda x: x.plot.surprises(3),
    "excess": lambda x: x.estimate("excess", by="time").plot(),
    "covariate": lambda x: x.data.plot.covariate("x"),
}


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_speaks_of_values(name):
    words = words_of(FIGURES[name](fitted(UNIT, ORIGIN)))
    assert re.findall(OF_COUNTS, words.replace("false discovery rate", "")) == []


def test_a_saved_fit_has_the_same_answers(tmp_path):
    fit = fitted(UNIT, ORIGIN)
    fit.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model and loaded.methods() == fit.methods()
    for name in ("summary", "predictions", "interaction", "surprises"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(fit, name)())
    assert loaded.loo().elpd == pytest.approx(-fit.criteria.ls, abs=0.5)


def test_the_report_speaks_of_values_and_keeps_their_digits(tmp_path):
    fit = fitted(UNIT, ORIGIN)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    text = html.unescape(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", page))
    text = text[: text.index("References")].replace("false discovery rate", "")
    assert re.findall(f"{OF_COUNTS}|standard errors as exact", text) == []
    fall = re.search(r"fell by (\d[\d.e-]*)", " ".join(each.text for each in findings(fit)))
    assert float(fall[1]) == pytest.approx(UNIT, rel=0.5)


@pytest.mark.slow
def test_the_commands_fit_a_link_and_run_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    read(1, ORIGIN).to_frame().to_csv("values.csv", index=False)
    flags = "--value value --link log --spatial iid --interaction none --seed 1 --out fit"
    assert main(["fit", "values.csv", *flags.split()]) == 0
    fit = mm.load("fit").extend(20, progress=False)
    assert fit.model.family.link == "log"
    assert fit.risks()["mean"].mean() == pytest.approx(ORIGIN, abs=1)
    (tmp_path / "study.toml").write_text(
        '[data]\ncounts = "values.csv"\nvalue = "value"\n[sampling]\nmethod = "laplace"\n'
        '[model]\ninteraction = "none"\n[grid]\nspatial = ["none", "iid"]\n',
        encoding="utf-8",
    )
    assert main(["run", "study.toml", "--out", "study", "--workers", "1"]) == 0


def test_a_naive_forecast_is_scored_with_the_residual():
    table = mm.Model("iid", "rw1", "none", covariates="x").cross_validate(
        read(), folds=1, method="laplace", seed=1, progress=False
    )
    scores = table.set_index("forecast")["log_score"]
    assert np.isfinite(scores).all() and scores["model"] < scores["naive"]
