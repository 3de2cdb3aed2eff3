"""The report of a study. All data are simulated."""

import html
import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.study import advice, verdicts
from mmodels_pymc.study.plan import plan
from mmodels_pymc.study.resume import Fitted
from tests.support.browser import (
    assert_accessible,
    assert_fits_paper,
    downloaded,
    on_each_screen,
    opened,
    table_in,
    wait_until_drawn,
)
from tests.support.simulated_answers import cells, with_cases
from validation.small_maps import grid_pairs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HOSTILE = "</script><i>"
TITLE = f"Thefts {HOSTILE}"


def study(title=TITLE):
    """Only `x` matters."""
    table = cells(range(2001, 2005), [HOSTILE], expected=50.0)
    x, noise = np.random.default_rng(1).normal(size=(2, len(table)))
    table = with_cases(table.assign(x=x, **{HOSTILE: noise}), 0.1 * x)
    data = mm.read_data(table, grid_pairs(4, 4))
    return {
        "title": title,
        "data": replace(data, names=tuple(f"Town {n}" for n in range(16))),
        "model": {"temporal": "none", "interaction": "none"},
        "sampling": {"chains": 2, "draws": 100, "tune": 100},
        "grid": {"covariates": [["x"], ["x", HOSTILE], []], "spatial": ["none"]},
    }


def label(name):
    """What the page calls a model."""
    return advice.labels_of(plan(study()).jobs)[name]


def capital(name):
    return label(name)[0].upper() + label(name)[1:]


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, list(mm.run_study(study(), folder, progress=False)["name"])


@pytest.fixture
def rerun(first_run, tmp_path, monkeypatch):
    """Resume a copy of the study, in which some fits count as converged, and none can be made."""
    out = shutil.copytree(first_run[0], tmp_path / "out")
    monkeypatch.delattr(mm.Model, "fit")

    def run(converged, title=TITLE):
        for name in converged:
            record = json.loads((out / name / "fit.json").read_text())
            record["diagnostics"] |= {"converged": True, "problems": []}
            (out / name / "fit.json").write_text(json.dumps(record))
        mm.run_study(study(title), out, progress=False)
        return out / "comparison.html"

    return out, first_run[1], run


@on_each_screen
def test_the_gaps_and_the_movements_are_those_of_the_fits(screen, browser, rerun):
    out, names, run = rerun
    fits = {name: mm.load(out / name) for name in names}
    wanted, last = mm.compare(fits), mm.compare({name: fits[name] for name in names[1:]}).iloc[1]
    with opened(browser, run(names), screen) as page:
        ranking, pairs, moved = (table_in(page, f"#{x}") for x in ("ranking", "pairs", "movement"))
        file = downloaded(page, "[data-file=ranking]")
        assert (
            "The best is clearly better than “no covariates, no spatial term”."
            in page.inner_text("main")
        )
        assert "The data cannot choose between 2 of the models" in page.inner_text("#advice")
        assert HOSTILE in page.inner_text("#choices") and HOSTILE in page.inner_text("#furthest")
        assert page.locator("i").count() == 0 and page.inner_text("h1") == TITLE
        assert f"“{label(names[2])}”" in page.locator(".panel-name").all_text_contents()
        assert downloaded(page, "[data-file=movement]")["name"][0] == "Town 0"
        assert all(x.bounding_box()["width"] > 24 for x in page.locator("#ranking a").all())
        assert_accessible(page)
        assert_fits_paper(page)
        page.locator("#ranking a").first.click()
        page.wait_for_url("**/report.html")
        wait_until_drawn(page)
        assert label(names[0]) in page.inner_text("#in-study") and page.inner_text("h1") == TITLE
        page.click("#in-study a")
        page.locator("#ranking").wait_for()
    assert list(ranking["Model"]) == list(map(capital, wanted.index))
    assert list(ranking["Verdict"][::2]) == ["best", "clearly worse"]
    assert ranking["Verdict"][1] in (verdicts.CLOSE, verdicts.SMALL)
    for shown, row in ((ranking, wanted.iloc[2]), (pairs, last)):
        assert shown["Gap ± SE"][2] == f"{row['delta_ls']:.1f} ± {row['delta_ls_se']:.1f}"
    np.testing.assert_allclose(file["delta_ls_se"], wanted["delta_ls_se"])
    best, worst = fits[names[0]].risks(), fits[names[2]].risks()
    change = 100 * abs(worst["median"] / best["median"] - 1)
    high, still = best["p_exceed"] > 0.9, worst["p_exceed"] > 0.9
    outside = (worst["median"] < best["lower"]) | (worst["median"] > best["upper"])
    assert list(moved[capital(names[2])]) == [
        *(f"{size:.1f}%" for size in np.quantile(change, [0.5, 0.95, 1])),
        *(str(x.sum()) for x in (outside, high & still, high & ~still, ~high & still)),
    ]


def test_with_no_converged_fit_nothing_is_judged(browser, first_run):
    with opened(browser, first_run[0] / "comparison.html") as page:
        assert "Do not use these results" in page.inner_text("#warning")
        assert "Choose no model yet" in page.inner_text("#advice")
        assert set(table_in(page, "#ranking")["Verdict"]) == {"not judged"}


def test_a_fit_that_failed_or_did_not_converge_is_not_ranked(browser, rerun):
    out, (best, second, third), run = rerun
    shutil.rmtree(out / third)
    with opened(browser, run([second]), "phone") as page:
        assert list(table_in(page, "#ranking")["Model"]) == [capital(second)]
        unconverged, failed = page.locator("#unranked li").all_inner_texts()
        assert f"1 fit scored better without converging: “{label(best)}”" in page.inner_text("main")
    assert unconverged.startswith(f"{capital(best)} has not converged")
    assert failed.startswith(f"{capital(third)} failed. AttributeError")


def test_a_study_in_which_every_fit_fails_says_so(rerun):
    out, names, run = rerun
    for name in names:
        shutil.rmtree(out / name)
    text = run([]).read_text(encoding="utf-8")
    assert "none is ranked" in text and text.count(" failed. ") == 3


def test_an_interrupted_run_leaves_no_report_of_other_fits(rerun, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    out, names, run = rerun
    shutil.rmtree(out / names[0])
    monkeypatch.setattr("mmodels_pymc.study.run.fit_into", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run([])
    assert not (out / "comparison.html").exists()


def test_a_table_that_was_sorted_is_not_paired_with_another(rerun, monkeypatch):
    """A rerun would write it again, so this stands for one that is sorted during the study."""
    monkeypatch.setattr("mmodels_pymc.study.resume.altered", lambda *_: [])
    out, names, run = rerun
    path = out / names[1] / "risks.csv"
    pd.read_csv(path).sort_values("mean").to_csv(path, index=False)
    text = run(names).read_text(encoding="utf-8")
    assert f"The risks.csv of {names[1]} cannot be read" in text
    assert f"From “{label(names[0])}” to “{label(names[2])}”, half of the" in html.unescape(text)


def test_a_new_title_needs_no_new_fit_and_stays_with_the_folder(rerun):
    out, names, run = rerun
    page = out / names[0] / "report.html"
    assert "<h1>Burglaries</h1>" in run([], "Burglaries").read_text(encoding="utf-8")
    assert "<h1>Burglaries</h1>" in (text := page.read_text(encoding="utf-8"))
    assert main(["report", str(page.parent)]) == 0 and page.read_text(encoding="utf-8") == text
    assert main(["report", str(page.parent), "--description", "By night."]) == 0
    assert all(x in page.read_text(encoding="utf-8") for x in ("<h1>Burglaries", ">By night.<"))
    with pytest.raises(mm.InputError, match="title must be text"):
        plan(study(title=["a"]))


def test_each_model_is_described():
    jobs = plan(study() | {"model": {}, "grid": {"interaction": ["I", "II", "none"]}}).jobs
    assert list(advice.labels_of(jobs).values()) == [
        "interaction I",
        "interaction II",
        "no interaction",
    ]
    purpose, values = advice.options(jobs)["interaction"]
    assert "all areas change alike" in purpose and values["no interaction"] == "It was left out."
    assert "Type II" in values["interaction II"] and "random walk" in values["interaction II"]


def test_of_tied_models_the_simplest_sound_one_is_advised():
    found = ["best", verdicts.CLOSE, verdicts.SMALL, verdicts.CLEAR]
    ranked = pd.DataFrame({"name": list("abcd"), "verdict": found, "p_waic": [30, 20, 10, 5]})
    assert advice.what_to_do(ranked, [], str)[0] == "c"
    assert advice.what_to_do(ranked, ["c"], str)[0] == "b"
    assert advice.what_to_do(ranked.iloc[::3], [], str) == ("a", ["Use a."])
    chosen, steps = advice.what_to_do(ranked, list("abc"), str)
    assert chosen == "c" and "cautions of its own" in steps[-1]


def test_a_difference_is_clear_only_if_it_is_large_sure_and_reliable():
    def fitted(gap, spread, **criteria):
        figures = {"converged": True, "pseudo_likelihood": False, "integrated": True, "bad_k": 0}
        scores = -gap / 100 + spread / 10 * np.resize([1, -1], 100)
        return Fitted(figures | {"ls": gap} | criteria, scores, [])

    done = {
        "best": fitted(0, 0),
        verdicts.SMALL: fitted(3, 1),
        verdicts.CLOSE: fitted(19, 10),
        verdicts.CLEAR: fitted(21, 10),
        verdicts.ROUGH: fitted(30, 1, bad_k=10),
        "unreliable": fitted(-5, 1, bad_k=20),
        "lagged": fitted(-50, 1, pseudo_likelihood=True),
    }
    table = verdicts.ranking(done)
    assert list(table["name"]) == list(table["verdict"]) == list(done)[:5]
