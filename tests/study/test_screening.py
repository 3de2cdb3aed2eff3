"""Studies that sift their grid by the Laplace fit. The counts are simulated."""

import json

import numpy as np
import pytest

import mmodels_pymc as mm
from mmodels_pymc.study.resume import Fitted
from mmodels_pymc.study.verdicts import for_nuts
from validation.small_maps import small_study

BOUNDED = mm.Covariates(["x"], prior=mm.Prior("Uniform", lower=-5, upper=5))


def study(**sampling):
    data = small_study(grid=(5, 5), n_periods=1, n_outcomes=1)
    data = mm.Model("icar").simulate(data, 1, intercept=2, sigma_spatial=0.5).data
    return {"data": data, "grid": {"spatial": ["none", "iid", "icar"]}, "sampling": sampling}


def written(folder):
    return {path.parent.name: path.stat().st_mtime_ns for path in folder.glob("*/fit.nc")}


@pytest.mark.slow
def test_the_leader_gets_nuts_and_a_rerun_fits_only_what_is_new(tmp_path):
    table = mm.run_study(study(screen=1), tmp_path, progress=False).set_index("name")
    assert table["method"].iloc[0] == "nuts" and table.loc["none", "method"] == "laplace"
    assert (table["max_r_hat"].isna() == (table["method"] == "laplace")).all()
    for name, method in table["method"].items():
        record = json.loads((tmp_path / name / "fit.json").read_text(encoding="utf-8"))
        assert record["method"] == method
    page = (tmp_path / "comparison.html").read_text(encoding="utf-8")
    # Each model's method is given once: among the scores if it is ranked, or else in its own line.
    assert page.count(">NUTS</td>") == (table["method"] == "nuts").sum()
    assert page.count("Laplace approximation") == (table["method"] == "laplace").sum()

    before = written(tmp_path)
    mm.run_study(study(screen=1), tmp_path, progress=False)
    assert written(tmp_path) == before
    assert set(mm.run_study(study(), tmp_path, progress=False)["method"]) == {"nuts"}
    kept = {name for name, time in written(tmp_path).items() if time == before[name]}
    assert kept == set(table.index[table["method"] == "nuts"])


def test_a_model_that_the_laplace_fit_refuses_goes_to_nuts_only_in_a_screened_study(tmp_path):
    options = {"model": {"covariates": BOUNDED}, "grid": {"spatial": ["none"]}}
    (row,) = mm.run_study(study(method="laplace") | options, tmp_path, progress=False).itertuples()
    assert row.status == "failed" and "nuts" in row.error
    (row,) = mm.run_study(study(screen=1) | options, tmp_path, progress=False).itertuples()
    assert (row.status, row.method) == ("converged", "nuts")


def test_a_fit_that_warned_goes_to_nuts_and_takes_no_leaders_place():
    def fitted(score, converged=True):
        figures = {"ls": score, "bad_k": 0, "converged": converged}
        figures |= {"pseudo_likelihood": False, "integrated": True}
        return Fitted(figures, np.full(10, -score / 10), [])

    done = {"a": fitted(1, False), "b": fitted(2), "c": fitted(3), "d": fitted(4, False)}
    assert for_nuts(done, ["e"], leaders=1) == {"a", "b", "d", "e"}


@pytest.mark.parametrize(
    "sampling", [{"screen": 0}, {"screen": True}, {"screen": 2, "method": "nuts"}]
)
def test_a_bad_screen_is_refused(sampling, tmp_path):
    with pytest.raises(mm.InputError, match="screen"):
        mm.run_study(study(**sampling), tmp_path)
