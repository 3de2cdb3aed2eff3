"""The flag --hold-out, and its key in a study."""

import numpy as np
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.data.held_out import held_out_bounds
from mmodels_pymc.study.plan import plan
from tests.conftest import short_run
from tests.support.made_maps import TOWNS
from tests.support.made_tables import saved, tidy

POLICY = f"area={TOWNS[0]},{TOWNS[1]},time=2020.."


@pytest.mark.parametrize(
    ("values", "status", "text"),
    [
        (["time=2021.."], 0, "Held out of the fit: 4 counts"),
        ([POLICY], 0, "Held out of the fit: 4 counts"),
        ([POLICY, "time=2021"], 0, "Held out of the fit: 6 counts"),
        (["2021"], 2, "write KEY=VALUE"),
        (["time=2020,time=2021"], 2, "each key once"),
        (["tme=2021"], 2, "Did you mean 'time'"),
    ],
)
def test_check(values, status, text, tmp_path, capsys):
    flags = [word for value in values for word in ("--hold-out", value)]
    assert main(["check", str(saved(tmp_path, tidy())), *flags]) == status
    assert text in capsys.readouterr().err


@short_run
def test_a_fit_keeps_the_counts_that_were_held_out(tmp_path):
    flags = "--spatial iid --temporal none --interaction none --method laplace --draws 50 --quiet"
    counts, out = str(saved(tmp_path, tidy())), str(tmp_path / "out")
    assert main(["fit", counts, "--hold-out", "time=2021", "--out", out, *flags.split()]) in (0, 3)
    data = mm.load(out).data
    assert np.isnan(data.lower[:, 2]).all() and np.nansum(held_out_bounds(data)[0]) == 89


def test_a_study_holds_out_a_table_or_a_list_and_refits_only_for_other_data():
    def planned(counts=None, **options):
        counts = tidy() if counts is None else counts
        study = plan({"data": {"counts": counts, **options}, "model": {"spatial": "iid"}})
        return int(study.data.in_likelihood.sum()), study.jobs[0].fingerprint

    last = {"time": "2021.."}
    assert planned(hold_out=last) == planned(hold_out=[last]) != planned()
    assert [planned(hold_out=x)[0] for x in (last, [last, {"area": TOWNS[0]}])] == [8, 6]
    assert planned(tidy().rename(columns={"observed": "n"}), observed="n") == planned()
    with pytest.raises(mm.InputError, match="hold_out takes dicts"):
        planned(hold_out="2021")
