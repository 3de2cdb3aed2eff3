"""A fit's chains go on. Data are simulated."""

import json
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.inference.chain_statistics import arviz_statistics
from tests.conftest import ROOT, quick, short_run
from validation.small_maps import small_study, with_counts

pytestmark = [short_run, pytest.mark.filterwarnings("ignore::UserWarning")]
SAVED = ROOT / "tests" / "saved"
GROUPS = "posterior", "sample_stats", "log_likelihood", "log_prior"


@pytest.fixture(scope="module")
def fit():
    data = small_study(5)
    missing = np.zeros(data.shape, dtype=bool)
    missing[:, -1] = True
    return quick(mm.Model(), with_counts(data, data.observed, missing), draws=60)


@pytest.fixture(scope="module")
def longer(fit):
    return fit.extend(90, progress=False)


def assert_begins_with(longer, fit):
    first = slice(fit.tree["posterior"].sizes["draw"])
    for group in GROUPS:
        old, new = (each.tree[group].to_dataset() for each in (fit, longer))
        xr.testing.assert_allclose(new.isel(draw=first)[list(old)], old, atol=1e-4)


def test_the_new_draws_follow_the_old_and_all_are_judged(fit, longer):
    assert_begins_with(longer, fit)
    assert (fit.tree["posterior"].sizes["draw"], longer.tree["posterior"].sizes["draw"]) == (
        60,
        150,
    )
    assert type(longer) is mm.Fit and longer.notes[:-1] == fit.notes
    assert "extended by 90 draws, to 150" in longer.notes[-1]
    assert longer.diagnostics.transitions == 300
    assert longer.diagnostics.divergences == longer.tree["sample_stats/diverging"].sum()
    posterior = longer.tree["posterior"]
    names = [*posterior.attrs["parameters"].split(), *posterior.attrs["fields"].split()]
    r_hat = max(np.nanmax(arviz_statistics(posterior[x].to_numpy())[0]) for x in names)
    assert longer.diagnostics.max_r_hat == pytest.approx(r_hat)
    assert longer.criteria.ls == pytest.approx(-longer.loo().elpd, abs=0.01)
    assert (
        longer.criteria.ls != fit.criteria.ls and longer.seconds["sample"] > fit.seconds["sample"]
    )


def test_an_extension_repeats_no_random_numbers(longer):
    draws = longer.extend(60, progress=False).tree["posterior/temporal"].to_numpy()[..., 0]
    steps = draws[:, :, -1] - draws[:, :, -2]  # These are drawn from the prior.
    for x in (draws[:, :, 0], steps):
        for later in (slice(60, 120), slice(150, 210)):
            assert abs(np.corrcoef(x[:, :60].ravel(), x[:, later].ravel())[0, 1]) < 0.4


def test_a_loaded_fit_and_the_command_give_the_same_draws(fit, longer, tmp_path):
    fit.write(tmp_path)
    assert main(["extend", str(tmp_path), "--draws", "90", "--quiet"]) in (0, 3)
    xr.testing.assert_identical(mm.load(tmp_path).tree, longer.tree)
    record = json.loads((tmp_path / "fit.json").read_text(encoding="utf-8"))
    assert record["criteria"]["ls"] == longer.criteria.ls
    assert record["cautions"] == list(longer.cautions)
    assert not list(tmp_path.glob(".*"))


def test_a_tree_that_was_read_whole_still_goes_on(fit, longer, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path / "fit.nc")
    loaded.tree.load()
    assert loaded.extend(90, progress=False).criteria.ls == pytest.approx(longer.criteria.ls)


def test_a_thinned_fit_with_no_hyperparameters_keeps_its_thinning(monkeypatch, tmp_path):
    monkeypatch.setattr("mmodels_pymc.inference.settings.DRAWS", 500)
    mm.Model("none").fit(small_study(1, 1), 1, progress=False).save(tmp_path / "fit.nc")
    thin = (fit := mm.load(tmp_path / "fit.nc")).diagnostics.transitions // 2000
    assert thin > 1 and fit.extend(1).diagnostics.transitions == 4 * 501 * thin


def test_chains_of_another_reparameterisation_start_afresh(fit):
    tree = fit.tree.copy()
    tree["sampler_state/position"] = tree["sampler_state/position"] + 1e6
    longer = replace(fit, tree=tree).extend(90, progress=False)
    assert longer.diagnostics.max_r_hat < 1.2 and "new starting points" in longer.notes[-1]


def test_a_fit_that_was_retried_goes_on_once_as_its_best_run_did(monkeypatch):
    monkeypatch.setattr("mmodels_pymc.inference.settings.DRAWS", 20)
    fit = mm.Model("iid").fit(small_study(1, 1), 1, progress=False)
    thin = fit.diagnostics.transitions // 80
    assert thin > 2 and "runs converged" in fit.notes[-1]
    assert fit.extend(5, progress=False).diagnostics.transitions == 100 * thin


@pytest.mark.slow_except("format_2_one_period")
@pytest.mark.parametrize(
    "name", ["format_2_one_period", "format_2_ages", "format_3", "format_3_ages"]
)
def test_a_saved_fit_goes_on(name):
    fit = mm.load(SAVED / f"{name}.nc")
    longer, n_old = fit.extend(200, progress=False), fit.tree["posterior"].sizes["draw"]
    assert_begins_with(longer, fit)
    risks = longer.tree["posterior/log_risk"]
    old, new = (
        risks.isel(draw=x).mean(("chain", "draw")) for x in (slice(n_old), slice(n_old, None))
    )
    assert np.nanmean(((old - new) / risks.std(("chain", "draw"))) ** 2) < 0.2


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("format_1", "version 0.1.0"),
        ("format_2_laplace", "A Laplace fit has no chains"),
        ("format_2", "The code of the term 'step' is not here"),
        ("format_2_terms", "cannot be extended, because it does not have"),
    ],
)
def test_what_cannot_go_on_is_refused(name, reason):
    with pytest.raises(mm.InputError, match=reason):
        mm.load(SAVED / f"{name}.nc").extend()


def test_a_users_term_goes_on_while_its_code_is_there(tmp_path):
    model = mm.Model("iid", terms=[mm.Custom("own", lambda _: pm.Normal("shift", 0, 0.1))])
    fit = quick(model, small_study(1, 1), draws=20)
    assert fit.extend(5, progress=False).tree["posterior/shift"].shape == (2, 25)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(mm.InputError, match="The code of the term 'own'"):
        mm.load(tmp_path / "fit.nc").extend()


def test_bad_requests_are_refused(fit, tmp_path, capsys):
    for draws in (0, 2.5, True):
        with pytest.raises(mm.InputError, match="draws must be a whole number"):
            fit.extend(draws)
    fit.save(tmp_path / "other.nc")
    assert main(["extend", str(tmp_path / "other.nc")]) == 2
    assert "--out" in capsys.readouterr().err
