"""What a fit does when its first run has not converged."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmodels_pymc as mm
from mmodels_pymc.inference.diagnostics import Diagnostics, diagnose
from mmodels_pymc.inference.nuts import plans, posterior
from mmodels_pymc.inference.nuts.density import Density
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.model.design import Design
from tests.conftest import quick
from validation.small_maps import small_study

MODEL = mm.Model(effects="fixed")


@pytest.fixture(scope="module")
def data():
    return small_study(n_periods=1, n_outcomes=2, grid=(8, 8))


@pytest.fixture(scope="module")
def long_run(data):
    return MODEL.fit(data, seed=1, progress=False, draws=3000)


def assert_same_posterior(fit, other):
    for table in ("risks", "summary"):
        ours, theirs = (getattr(each, table)() for each in (fit, other))
        assert (abs(ours["mean"] - theirs["mean"]) < 0.15 * theirs["sd"]).all()
        np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.15)


def cripple(monkeypatch, *numbers):
    """Give the runs of these numbers trajectories of one tiny step."""
    sample = posterior.sample

    def crippled(bridge, settings, plan, *rest):
        if plan.number in numbers:
            plan = replace(plan, depth=1, brief=False, longest_step=0.05 / 30**plan.number)
        return sample(bridge, settings, plan, *rest)

    monkeypatch.setattr(posterior, "sample", crippled)


@pytest.mark.slow
@pytest.mark.parametrize("thins", [(4, 4, 12), (2, 3, 12)])
def test_brief_trajectories_give_the_same_posterior(thins, data, long_run, monkeypatch):
    monkeypatch.setattr(plans, "_THINNING", {1: thins})
    brief = MODEL.fit(data, seed=1, progress=False)
    assert brief.diagnostics.converged and brief.diagnostics.transitions == 4000 * thins[0]
    assert_same_posterior(brief, long_run)


def test_a_retry_says_why_and_gives_the_same_posterior(data, long_run, monkeypatch, capsys):
    cripple(monkeypatch, 0)
    again = MODEL.fit(data, seed=1)
    said = capsys.readouterr().err
    assert "has not converged. R-hat of " in said and " s. One more may follow." in said
    assert again.diagnostics.converged and "one draw in 6" in again.notes[-1]
    assert_same_posterior(again, long_run)


def narrow_miss(found):
    return replace(found, converged=False, max_r_hat=1.012, problems=("R-hat of x is 1.012.",))


def test_a_narrow_miss_adds_draws_to_those_it_has(data, long_run, monkeypatch, capsys):
    first = MODEL.fit(data, seed=1, progress=False)
    verdicts = iter([narrow_miss, lambda found: found])
    monkeypatch.setattr(posterior, "diagnose", lambda *x: next(verdicts)(diagnose(*x)))
    both = MODEL.fit(data, seed=1)
    assert "add as many draws again" in capsys.readouterr().err
    assert both.diagnostics.converged and "one draw in 4" in both.notes[-1]
    assert both.diagnostics.transitions == 2 * first.diagnostics.transitions
    for name in ("posterior/log_risk", "sample_stats/lp"):
        assert both.tree[name].shape == first.tree[name].shape
        np.testing.assert_array_equal(both.tree[name][:, :500], first.tree[name][:, 1::2])
    assert (
        both.tree["sample_stats/n_steps"][:, :500].sum() == first.tree["sample_stats/n_steps"].sum()
    )
    assert_same_posterior(both, long_run)


@pytest.mark.parametrize("size", [50, 5000, 50_000])
def test_the_retries_follow_if_added_draws_cannot_help(size):
    missed = narrow_miss(Diagnostics(True, 1.0, 900, 900, 0, 8000, ()))
    planner, other = (plans.Planner(size, Settings.read(1)) for _ in range(2))
    added, _ = planner.after(planner.first, 7, missed)
    retry, _ = other.after(other.first, 7, replace(missed, max_r_hat=1.05))
    assert added.extends and not retry.extends
    assert planner.after(added, 7, missed)[0] == retry
    assert not other.after(other.first, 7, replace(missed, divergences=9))[0].extends


@pytest.mark.parametrize("size", [50, 5000])
def test_a_retry_that_misses_narrowly_adds_draws_even_if_its_trajectories_are_long(size):
    missed = narrow_miss(Diagnostics(True, 1.0, 900, 900, 0, 8000, ()))
    planner = plans.Planner(size, Settings.read(1))
    retry, _ = planner.after(planner.first, 26, replace(missed, max_r_hat=1.05))
    added, _ = planner.after(retry, 60, missed)
    assert added.extends and added.thin == 2 * retry.thin and 2**added.depth > 60
    assert added.most_steps(planner.settings) <= planner.steps_left


def test_a_retry_that_gains_nothing_is_the_last_and_the_best_run_is_kept(data, monkeypatch, capsys):
    monkeypatch.setattr("mmodels_pymc.inference.settings.DRAWS", 30)
    cripple(monkeypatch, 1)
    with pytest.warns(mm.ConvergenceWarning):
        fit = MODEL.fit(data, seed=1)
    assert capsys.readouterr().err.count("has not converged") == 1
    assert "None of 2 runs converged. These draws are from the best, run 1," in fit.notes[-1]
    assert fit.diagnostics.transitions == 4 * 30 * 2 and fit.diagnostics.max_r_hat < 1.5


@pytest.mark.parametrize(
    ("first", "retry", "goes_on"),
    [(1.2, 1.18, False), (1.03, 1.2, False), (1.2, 1.08, True), (1.017, 1.018, True)],
)
def test_a_second_retry_needs_a_gain_or_a_small_shortfall(first, retry, goes_on):
    planner = plans.Planner(5000, Settings.read(1))
    found = [Diagnostics(False, x, 900, 900, 0, 8000, ("R-hat",)) for x in (first, retry)]
    plan, _ = planner.after(planner.first, 7, found[0])
    assert plan.number == 1 and bool(planner.after(plan, 7, found[1])) == goes_on


def test_a_retry_that_diverges_is_followed_by_one_with_smaller_steps():
    planner = plans.Planner(500, Settings.read(1))
    first, retry = (Diagnostics(False, 1.03, 100, 30, n, 24000, ("R-hat",)) for n in (90, 700))
    plan, _ = planner.after(planner.first, 7, first)
    last, _ = planner.after(plan, 15, retry)
    assert last.number == 2 and last.target_accept > plan.target_accept


def test_the_last_retry_is_announced_as_such(data, monkeypatch, capsys):
    monkeypatch.setattr("mmodels_pymc.inference.settings.DRAWS", 30)
    cripple(monkeypatch, 0)
    with pytest.warns(mm.ConvergenceWarning):
        fit = MODEL.fit(data, seed=1)
    assert "It is the last." in capsys.readouterr().err and "None of 3 runs" in fit.notes[-1]


@given(st.sampled_from([50, 5000, 50_000]), st.lists(st.floats(0, 1), min_size=3, max_size=3))
def test_the_runs_stay_within_the_stated_steps(size, shares):
    settings = Settings.read(1)
    planner, total = plans.Planner(size, settings), 0
    failed = Diagnostics(False, 1.018, 900, 900, 12, 8000, ("R-hat",))
    following = planner.first, 1
    for share in shares:
        if following:
            plan = following[0]
            assert total + plan.most_steps(settings) <= plans.MOST_STEPS
            steps = max(share * (2**plan.depth - 1), 1)
            total += steps * plan.iterations(settings)
            following = planner.after(plan, steps, failed)
    assert following is None


def test_coordinates_fitted_to_part_of_a_normal_whiten_all_of_it():
    rng, precision = np.random.default_rng(0), np.array([[5.0, 4.8], [4.8, 5.0]])

    def evaluate(rows):
        return np.c_[-((rows @ precision) * rows).sum(axis=1) / 2, -rows @ precision]

    density = Density(SimpleNamespace(evaluator=lambda: evaluate), np.ones(2), np.diag([2.0, 1]))
    draws = rng.normal(size=(5000, 2)) * [0.4, 2]
    fitted = density.fitted_to(draws)
    np.testing.assert_allclose(fitted.root @ precision @ fitted.root, np.eye(2), atol=0.02)
    before = density.unwhiten(draws)
    density.translate(draws, to=fitted)
    np.testing.assert_allclose(fitted.unwhiten(draws), before, atol=1e-10)


@pytest.mark.parametrize(
    ("term", "stuck", "advice"),
    [
        ("lcar", "mixing", "shared_mixing=True"),
        ("icar", "sigma_spatial", "firmer prior"),
        ("icar", "spatial_correlation", "rank=1"),
    ],
)
def test_the_advice_fits_what_failed(term, stuck, advice, data):
    with pytest.warns(mm.ConvergenceWarning):
        draws = quick(mm.Model(term), data, draws=60).tree["posterior"].to_dataset()
    draws[stuck] = 0.001 * draws[stuck] + 0.96 + 0.02 * draws["chain"]
    problem = diagnose(draws, Design(mm.Model(term).resolve(data), data), 0, 1, 1).problems[0]
    assert problem.startswith(f"R-hat of {stuck}") and advice in problem
