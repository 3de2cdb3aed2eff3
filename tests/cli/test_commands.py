import errno
import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli import model_flags
from mmodels_pymc.cli.main import main
from mmodels_pymc.model.families import FAMILIES
from mmodels_pymc.model.terms.catalogue import MAIN_EFFECTS
from mmodels_pymc.model.terms.interaction import TYPES
from tests.conftest import ROOT, SIMULATED, make_table

DATA = [str(SIMULATED / "counts.csv"), "--map", str(SIMULATED / "map.geojson")]


def test_the_files_of_a_fit(demo_folder):
    assert (demo_folder / "risks.csv").read_text().splitlines()[
        0
    ] == "area,time,outcome,observed,expected,mean,sd,lower,upper,p_exceed,median"
    assert (demo_folder / "summary.csv").read_text().splitlines()[
        0
    ] == "parameter,mean,sd,lower,upper,ess_bulk,ess_tail,r_hat,median"
    record = json.loads((demo_folder / "fit.json").read_text())
    assert record["diagnostics"]["converged"] is True
    assert record["seconds"]["total"] > record["seconds"]["compile"] + record["seconds"]["sample"]
    assert {"dic", "p_d", "waic", "p_waic", "ls"} <= record["criteria"].keys()
    page = (demo_folder / "report.html").read_bytes()
    assert main(["report", str(demo_folder)]) == 0
    assert (demo_folder / "report.html").read_bytes() == page


def test_the_help_lists_every_term():
    """The help cannot import the terms, because they import NumPy."""
    for flag, kinds in {
        "--spatial": ["none", *(term.kind for term in MAIN_EFFECTS if "area" in term._suits)],
        "--temporal": ["none", *(term.kind for term in MAIN_EFFECTS if "time" in term._suits)],
        "--interaction": ["none", *TYPES],
        "--age-term": ["none", *(term.kind for term in MAIN_EFFECTS if "age" in term._suits)],
    }.items():
        assert model_flags.MODEL[flag]["metavar"].split("|") == kinds
    assert [x.kind for x in FAMILIES if x.kind not in model_flags.MODEL["--family"]["help"]] == []


def test_equal_data_print_the_same_text(tmp_path, capsys):
    pd.read_csv(DATA[0])[::-1].to_csv(tmp_path / "other.csv", sep=";", decimal=",", index=False)
    assert main(["check", *DATA]) == 0
    first = capsys.readouterr().out
    assert main(["check", str(tmp_path / "other.csv"), *DATA[1:]]) == 0
    assert capsys.readouterr().out == first
    assert "areas:           60" in first


def test_a_model_file_flags_and_a_fit_that_has_not_converged(tmp_path, capsys):
    (tmp_path / "model.toml").write_text(
        'spatial = {kind = "lcar", shared_mixing = true}\ninteraction = "IV"\n'
    )
    flags = [
        "--model",
        str(tmp_path / "model.toml"),
        "--interaction",
        "none",
        "--draws",
        "30",
        "--rates",
        "--seed",
        "1",
    ]
    assert main(["fit", *DATA, "--out", str(tmp_path), *flags]) == 3
    assert "NOT CONVERGED" in capsys.readouterr().err
    fit = mm.load(tmp_path)
    assert fit.model.spatial.shared_mixing and fit.model.interaction is None
    assert fit.risks()["mean"].max() < 0.01
    assert 0.2 < fit.risks()["p_exceed"].mean() < 0.8
    assert "Do not use these results" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--spatial", "leroux"], "Unknown spatial term"),
        (["--covariates", "income"], "Unknown covariate"),
        (["--covariates", "income", "--covariates", "x,y"], "Unknown covariate 'income'"),
        (["--covariates", "a", "b"], "with commas"),
        (["--draws", "0"], "draws must be"),
        (["--time", "year"], "no column 'year'"),
        (["--seed", "x"], "not a valid integer"),
        (["--model", "absent.toml"], "does not exist"),
        (["--out", DATA[0]], "is not a folder"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(flags, message, tmp_path, capsys):
    assert main(["fit", *DATA, "--out", str(tmp_path / "out"), *flags]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_checking_exploring_and_refusing_need_no_pymc(tmp_path):
    code = f"""
import sys
import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
assert main(["--help"]) == 0 and "numpy" not in sys.modules
assert main(["check", *{DATA}]) == 0
assert main(["fit", *{DATA}, "--out", "out", "--covariates", "outcome"]) == 2
data = mm.datasets.simulated()
assert len(data.crude()) and len(data.describe())
assert len(data.crude_correlations()) and len(data.autocorrelation())
assert not {{"pymc", "pytensor"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path, capture_output=True)


@pytest.mark.slow
def test_a_fit_imports_neither_arviz_nor_matplotlib_until_they_are_used(tmp_path):
    code = f"""
import sys
from mmodels_pymc.cli.main import main
sys.argv[1:] = ["fit", *{DATA}, "--out", "out", "--draws", "100", "--tune", "50", "--quiet"]
assert main() in (0, 3)
assert not {{"arviz_base", "arviz_stats", "matplotlib", "scipy.stats"}} & sys.modules.keys()
import arviz
from arviz import ess
assert ess is arviz.ess is sys.modules["arviz_stats"].ess
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals")
def test_an_interrupted_fit_exits_with_130_and_keeps_earlier_results(tmp_path):
    (tmp_path / "fit.json").write_text("earlier")
    code = f"""
import os, signal, sys, threading, nutpie
from mmodels_pymc.cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)
start, timer = nutpie.sample, threading.Timer(0.5, os.kill, [os.getpid(), {int(signal.SIGINT)}])
def sample(*arguments, **options):
    if timer.ident is None:
        timer.start()
    return start(*arguments, **options)
nutpie.sample = sample
sys.exit(main(["fit", *{DATA}, "--out", ".", "--tune", "1000000"]))
"""
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, timeout=240
    )
    assert (result.returncode, "Traceback" in result.stderr) == (130, False)
    left = {*tmp_path.iterdir()} - {*tmp_path.glob(".checkpoint-*")}
    assert [path.read_text() for path in left] == ["earlier"]


def test_repeated_lists_add_up_and_a_missing_map_is_noted(table, tmp_path, capsys):
    wide = table.query("outcome == 'theft'").drop(columns="outcome").assign(**{"b, c": 999})
    wide.to_csv(tmp_path / "t.csv", index=False)
    flags = ["--observed", "observed", "--observed", "b, c"]
    order = ["--period-order", "2003,2002", "--period-order", "2001"]
    assert main(["check", str(tmp_path / "t.csv"), *flags, *order]) == 0
    printed = capsys.readouterr()
    assert "outcomes:        2" in printed.out and "(2003 to 2001)" in printed.out
    assert "No map was given" in printed.err


@pytest.mark.slow
def test_a_fit_under_the_home_folder_cautions_about_its_worst_cell(tmp_path, capsys, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    table = make_table().assign(kind=["town", "country", "city"] * 12)
    table.loc[8, "observed"] = 5000
    table.to_csv(tmp_path / "t.csv", index=False)
    flags = ["--spatial", "iid", "--interaction", "none", "--covariates", "kind", "--draws", "100"]
    assert main(["fit", "~/t.csv", *flags, "--seed", "1", "--out", "~/out", "--quiet"]) == 3
    printed = capsys.readouterr().err
    assert "Caution: The model does not reproduce" in printed
    assert "largest residual is for area Bern, time 2002, outcome theft, with 5,000" in printed
    assert "Check the data, or try an interaction, or try the negative binomial." in printed
    assert "The reference category of kind is city." in printed
    (tmp_path / "out" / "report.html").unlink()
    assert main(["report", "~/out"]) == 0 and (tmp_path / "out" / "report.html").is_file()
    mm.load("~/out").save("~/copy.nc")
    assert (tmp_path / "copy.nc").is_file() and not list((tmp_path / "work").iterdir())


@pytest.mark.slow
def test_a_full_disk_after_sampling_keeps_the_draws(tmp_path, capsys, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    make_table().to_csv(tmp_path / "t.csv", index=False)
    out = tmp_path / "out"
    command = ["fit", str(tmp_path / "t.csv"), "--out", str(out), "--quiet", "--draws", "100"]
    command += ["--spatial", "iid", "--interaction", "none"]
    with monkeypatch.context() as patch:
        patch.setattr("mmodels_pymc.report.of_fit.render", full)
        assert [main([*command, "--seed", seed]) for seed in "12"] == [2, 2]
    printed = capsys.readouterr().err
    assert "No space left" in printed and "rescued-2.nc" in printed
    assert sorted(file.name for file in out.iterdir()) == ["rescued-1.nc", "rescued-2.nc"]
    assert [mm.load(out / f"rescued-{n}.nc").seed for n in (1, 2)] == [1, 2]
    mm.load(out / "rescued-2.nc").write(out)
    assert mm.load(out).seed == 2 and (out / "report.html").is_file()


@pytest.mark.slow
def test_a_fit_in_a_process_of_its_own_does_not_import_dask(tmp_path):
    pytest.importorskip("dask")
    files = SIMULATED / "counts.csv", "--map", SIMULATED / "map.geojson", "--out", tmp_path
    command = "-X", "importtime", "-m", "mmodels_pymc", "fit", *files, "--draws=20", "--tune=30"
    done = subprocess.run([sys.executable, *command], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 3 and (tmp_path / "fit.json").is_file()
    assert " xarray.core" in done.stderr and " dask." not in done.stderr
