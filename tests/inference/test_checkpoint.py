"""A stopped fit goes on from its checkpoint. Data are simulated."""

import signal
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.inference import checkpoint
from mmodels_pymc.inference.checkpoint import checkpoint_files, resumable
from mmodels_pymc.inference.diagnostics import diagnose
from mmodels_pymc.inference.nuts import posterior
from mmodels_pymc.resources import sharing
from tests.conftest import ROOT, short_run
from tests.support import children
from validation.small_maps import small_study, with_counts
from validation.stopping import stopped_after

pytestmark = short_run
MODEL, DATA = mm.Model("iid"), small_study(1, 1)
OPTIONS = {"seed": 1, "chains": 2, "draws": 5000, "cores": 1, "progress": False}
IN_SECOND_CHAIN = 300 + 5000 + 1000


def fit_in(folder, model=MODEL, data=DATA, **options):
    with resumable(folder):
        return model.fit(data, **OPTIONS | options)


def stop(folder, iterations=IN_SECOND_CHAIN, run=1, **options):
    with pytest.raises(KeyboardInterrupt), stopped_after(iterations, run=run):
        fit_in(folder, **options)
    assert checkpoint_files(folder)


def has_resumed(fit):
    return any("resumed" in note for note in fit.notes)


def n_shared(fit, other):
    """How many of each chain's draws are the same in two fits. They must be its first ones."""
    same = (fit.tree["posterior/intercept"] == other.tree["posterior/intercept"]).to_numpy()[..., 0]
    assert (np.diff(same.astype(int)) <= 0).all()
    return same.sum(axis=1).tolist()


def assert_same_posterior(fit, other):
    ours, theirs = fit.risks(), other.risks()
    assert (abs(ours["mean"] - theirs["mean"]) < 0.1 * theirs["sd"]).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.1)


@pytest.fixture(scope="module")
def whole():
    return MODEL.fit(DATA, **OPTIONS)


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    stop(folder := tmp_path_factory.mktemp("stopped"))
    return {path.relative_to(folder): path.read_bytes() for path in checkpoint_files(folder)}


@pytest.fixture
def folder(stopped, tmp_path):
    for name, content in stopped.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    return tmp_path


def test_a_stopped_fit_keeps_its_draws_and_goes_on(folder, whole):
    fit = fit_in(folder, cores=2)
    first, second = n_shared(fit, whole)
    assert first == 5000 and 690 <= second < 5000
    assert f"resumed from a stopped run, which had kept {first + second:,} draws" in fit.notes[-1]
    lp = [each.tree["sample_stats/lp"][1, :second] for each in (fit, whole)]
    xr.testing.assert_equal(*lp)
    assert_same_posterior(fit, whole)
    assert not list(folder.iterdir())


def test_saving_changes_no_draw_and_a_short_fit_saves_nothing(whole, tmp_path, monkeypatch):
    with resumable(tmp_path):
        MODEL.fit(DATA, **OPTIONS | {"draws": 50})
        assert not list(tmp_path.iterdir())
        monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0.02)
        xr.testing.assert_identical(MODEL.fit(DATA, **OPTIONS).tree, whole.tree)
        assert checkpoint_files(tmp_path)


def test_stops_in_the_warm_up_and_after_it_add_up_with_no_seed(whole, tmp_path):
    options = {"seed": None, "tune": 6000}
    stop(tmp_path, 3000, **options)
    stop(tmp_path, 3500, **options)  # A whole warm-up would not have ended by then.
    with np.load(checkpoint_files(tmp_path)[-1]) as saved:
        seed, n_kept = saved["seed"], len(saved["draws"])
    fit = fit_in(tmp_path, **options)
    assert n_kept > 0 and has_resumed(fit) and fit.seed == seed
    assert fit.tree["sampler_state/starts"].to_numpy().tolist() == [3, 1]


def test_a_stop_in_a_second_run_resumes_there(tmp_path, monkeypatch):
    def missed_at_first(draws, design, divergences, thin, threads):
        found = diagnose(draws, design, 0, thin, threads)
        miss = {"converged": False, "max_r_hat": 1.012, "problems": ("R-hat",)}
        return replace(found, **miss) if thin == 2 else found

    monkeypatch.setattr(posterior, "diagnose", missed_at_first)
    unbroken = MODEL.fit(DATA, **OPTIONS | {"draws": None})
    stop(tmp_path, 2400, run=2, draws=None)
    fit = fit_in(tmp_path, draws=None)
    first, second = n_shared(fit, unbroken)
    assert first == 1000 and second >= 500 and has_resumed(fit) and "one draw in 4" in fit.notes[-1]


@pytest.mark.parametrize(
    "other",
    [
        {"data": with_counts(DATA, DATA.observed + 1, np.zeros(DATA.shape, dtype=bool))},
        {"model": mm.Model("icar")},
        {"seed": 2},
        {"seed": None},
        {"target_accept": 0.85},
        {"tune": 301},
    ],
    ids=lambda other: next(iter(other)),
)
def test_another_fit_never_resumes(other, folder):
    assert not has_resumed(fit_in(folder, **other)) and not list(folder.iterdir())


def test_other_code_in_a_users_term_starts_afresh(tmp_path):
    def model(mean):
        return mm.Model("iid", terms=[mm.Custom("own", lambda _: mean * pm.Normal("x"))])

    stop(tmp_path, 1000, model=model(0.1))
    fit = fit_in(tmp_path, model(0.2))
    assert not has_resumed(fit) and "started afresh" in fit.notes[-1]


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [flip, lambda path: path.write_bytes(path.read_bytes()[:-9]), lambda path: path.unlink()],
    ids=["flipped", "cut", "lost"],
)
def test_a_damaged_checkpoint_is_a_fresh_start(damage, folder, whole):
    damage(checkpoint_files(folder)[0])
    fit = fit_in(folder)
    assert n_shared(fit, whole) == [5000, 5000] and "was damaged" in fit.notes[-1]
    assert not has_resumed(fit)


def test_a_checkpoint_that_cannot_be_written_costs_no_fit(whole, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
    (tmp_path / "file").touch()
    assert n_shared(fit_in(tmp_path / "file"), whole) == [5000, 5000]
    assert caplog.text.count("No checkpoint can be kept") == 1


def test_an_extension_resumes(whole, tmp_path):
    with suppress(KeyboardInterrupt), sharing(1), resumable(tmp_path), stopped_after(1000):
        whole.extend(3000, progress=False)
    with resumable(tmp_path):
        longer = whole.extend(3000, progress=False)
    assert has_resumed(longer) and longer.tree["posterior"].sizes["draw"] == 8000


@pytest.mark.slow
def test_the_public_interface_of_nutpie_resumes_too(tmp_path, monkeypatch):
    monkeypatch.setattr("nutpie.__version__", "0.99.0")
    stop(tmp_path, 400, draws=600, chains=1)
    unbroken = MODEL.fit(DATA, **OPTIONS | {"draws": 600, "chains": 1})
    assert 90 <= n_shared(fit_in(tmp_path, draws=600, chains=1), unbroken)[0] < 600


def run_command(arguments, by):
    checkpoint.SECONDS_BETWEEN_SAVES = 0 if by == signal.SIGKILL else 1000
    with sharing(1), stopped_after(IN_SECOND_CHAIN, by):
        return main(arguments)


@pytest.fixture
def counts(tmp_path):
    table = pd.DataFrame({"area": list("abcdef"), "observed": [3, 9, 4, 12, 7, 5], "expected": 6.5})
    table.to_csv(tmp_path / "counts.csv", index=False)
    return tmp_path / "counts.csv"


@children.needs_linux
@pytest.mark.slow_except("SIGTERM")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_real_command_is_stopped_and_resumed(name, counts, tmp_path):
    by, out = signal.Signals[name], tmp_path / "out"
    mm.load(ROOT / "tests" / "saved" / "format_1.nc").save(out / "fit.nc")
    before = (out / "fit.nc").read_bytes()
    flags = "--spatial", "iid", "--chains", "2", "--draws", "5000", "--quiet"
    command = ["fit", str(counts), "--out", str(out), *flags]
    status, said = children.run(run_command, command, by)
    assert status == (130 if name == "SIGINT" else -by) and (out / "fit.nc").read_bytes() == before
    assert ("Run the same command" in said) == (name != "SIGKILL")
    assert main(command) in (0, 3) and not list(out.glob(".*"))
    fit = mm.load(out)
    first, second = n_shared(fit, MODEL.fit(fit.data, **OPTIONS | {"seed": fit.seed}))
    assert has_resumed(fit) and first == 5000 and 0 < second < 5000


@children.needs_linux
@pytest.mark.slow
def test_a_study_resumes_its_unfinished_fit_and_keeps_an_extended_one(counts, tmp_path):
    study, out = tmp_path / "study.toml", tmp_path / "out"
    lines = "[data]", 'counts = "counts.csv"', "[sampling]", "chains = 2", "draws = 5000", "[grid]"
    study.write_text("\n".join([*lines, 'spatial = ["iid"]']), encoding="utf-8")
    command = ["run", str(study), "--out", str(out), "--quiet"]
    assert children.run(run_command, command, signal.SIGTERM)[0] == -signal.SIGTERM
    assert main(command) in (0, 3) and has_resumed(mm.load(out / "iid"))
    assert not list(out.glob("*/.*"))
    assert main(["extend", str(out / "iid"), "--quiet"]) in (0, 3) and main(command) in (0, 3)
    assert mm.load(out / "iid").tree["posterior"].sizes["draw"] == 5250
