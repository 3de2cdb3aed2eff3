"""`mmodels check`, and the flags and study keys that read simulated files."""

import re
import shlex

import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.study.plan import plan
from tests.conftest import ROOT
from tests.support.made_maps import strip
from tests.support.made_tables import assert_tidy, by_sex, saved, tidy, wide


@pytest.fixture
def check(tmp_path, capsys):
    strip(slope=[1, 2, 4, 3]).to_file(tmp_path / "map.geojson")

    def run(frame, *flags):
        arguments = [saved(tmp_path, frame), "--map", tmp_path / "map.geojson", *flags]
        return main(["check", *map(str, arguments)]), *capsys.readouterr()

    return run


def test_the_cases_are_added_up_beside_the_same_description(check):
    frame = pd.concat([by_sex(), tidy().assign(sex="All"), by_sex()[:1].assign(area="Abroad")])
    status, out, err = check(frame, "--strata", "sex", "--drop-unmatched")
    assert (status, out) == check(tidy())[:2]
    assert "Cases: 251 read + 251 skipped + 4 dropped = 506 in the file" in err


@pytest.mark.parametrize(
    "frame",
    [
        by_sex(),
        wide(tidy(), keys=["area", "population"]),
        tidy().rename(columns={"area": "Ward's code", "observed": "Deaths"}),
        pd.concat([tidy(), tidy().groupby("time", as_index=False).sum().assign(area="The rest")]),
        pd.concat([tidy(), tidy()[:1].assign(area="?", observed=0)]),
        pd.concat([tidy().assign(unit="n = all"), tidy().assign(unit="rate")]),
        tidy().assign(time=["early", "middle", "late"] * 4),
    ],
)
def test_the_end_of_each_refusal_can_be_pasted(frame, check):
    status, _, err = check(frame)
    assert status == 2
    flags = [x for line in err.splitlines() for x in shlex.split(line[line.rindex(" --") :])]
    status, out, _ = check(frame, *flags)
    assert status == 0 and " 251 " in out


def test_every_fault_is_named_in_one_go(check):
    frame = tidy().astype(str).assign(rain=["wet", *range(11)])
    frame = frame.replace({"14": "-3", "23": "*", "18000": "", "Brill": "Bril", "2021": "later"})
    status, _, err = check(pd.concat([frame, frame[6:7]]), "--covariates", "rain,snow,slope")
    faults = "'later' negative '*' 'Bril' Duplicate missing, 'rain' 'snow'"
    assert status == 2 and len(err.splitlines()) == 8
    assert [fault for fault in faults.split() if fault not in err] == []


def test_covariates_are_checked(check):
    frame = tidy().assign(rain=range(12), flat=1, gap=[None, *range(11)], kind=list("abc") * 4)
    frame["twice"] = 2 * frame["rain"]
    assert check(frame, "--covariates", "rain,kind,slope")[0] == 0
    status, _, err = check(frame, "--covariates", "rain,flat,gap,twice,rian")
    assert status == 2
    for fault in ("'flat' is constant", "'gap' is missing", "'twice' is collinear", "mean 'rain'"):
        assert fault in err


def test_repeated_flags_give_alternatives(check):
    flags = ["--where", "time=2019", "--where", "time=2020", "--recode", "Deal=Cowes"]
    assert "areas:           3\nperiods:         2" in check(tidy(), *flags)[1]
    assert "COLUMN=VALUE" in check(tidy(), "--where", "2019")[2]


@pytest.mark.parametrize(
    ("flags", "fault"),
    [
        (["--recode", "Deal=Cowes", "--recode", "Deal=Bath"], "both 'Cowes' and 'Bath'"),
        (["--suppressed", "X=1-4,X=0"], "'X' two meanings"),
        (["--suppressed", "X=1-4,x=missing"], "'x' two meanings"),
    ],
)
def test_a_key_with_two_meanings_is_refused(check, flags, fault):
    status, _, err = check(tidy(), *flags)
    assert status == 2 and fault in err


def test_a_study_reads_beside_its_file_and_is_told_of_keys(tmp_path):
    strip().to_file(tmp_path / "map.geojson")
    saved(tmp_path, tidy().drop(columns="observed"), "people.csv")
    frame = tidy().drop(columns="population")
    saved(tmp_path, pd.concat([frame.assign(unit="n"), frame.assign(unit="rate")]))
    text = '[data]\ncounts = "counts.csv"\nmap = "map.geojson"\npopulation_table = "people.csv"\n'
    with pytest.raises(mm.InputError, match=r'where = {unit = "n"}$') as error:
        plan(saved(tmp_path, text, "study.toml"))
    assert_tidy(plan(saved(tmp_path, text + str(error.value).split("with ")[-1], "study.toml"))[0])


def test_the_examples_on_the_page_of_sources(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "sources.md").read_text(encoding="utf-8")
    steps = re.findall(r"(?ms)^\$ (.*?)\n(.*?)(?=^\$ |^```)", page)
    assert len(steps) > 10
    for command, text in steps:
        program, *arguments = shlex.split(command)
        if program == "cat":
            saved(tmp_path, text, *arguments)
        else:
            assert main(arguments) == 0
            assert text in capsys.readouterr().err


def test_a_study_passes_on_a_backend_only_if_it_is_not_the_default():
    usual, stated, other = (
        plan({"data": {"counts": tidy(), "map": strip()}, "sampling": sampling})[1][0]
        for sampling in ({}, {"backend": "auto"}, {"backend": "pymc"})
    )
    assert usual == stated and "backend" not in usual.sampling
    assert other.sampling["backend"] == "pymc" and other.fingerprint != usual.fingerprint


def test_a_study_tells_the_default_family_from_a_named_poisson_only_with_trials():
    def fingerprints(**options):
        data = {"counts": tidy(), "map": strip(), **options}
        models = {}, {"family": "poisson"}
        return {plan({"data": data, "model": own})[1][0].fingerprint for own in models}

    assert len(fingerprints()) == 1 and len(fingerprints(trials="population")) == 2


def test_flags_and_a_study_s_keys_take_weeks_blanks_and_ranges(tmp_path, capsys):
    text = "year,week,Arle,Brill\n2015,51,9,9\n2015,52,2,\n2016,1,3,4\n"
    counts, people = (
        saved(tmp_path, text),
        saved(tmp_path, "area,population\nArle,9\nBrill,9\n", "p.csv"),
    )
    flags = "--time year,week --wide area --weeks mmwr --blank zero --where time=2015-W52.."
    assert main(["check", str(counts), "--population-table", str(people), *flags.split()]) == 0
    assert "9 read + 0 skipped + 18 dropped" in capsys.readouterr().err
    study = saved(
        tmp_path,
        '[data]\ncounts = "counts.csv"\npopulation_table = "p.csv"\ntime = ["year", "week"]\n'
        'wide = "area"\nweeks = "mmwr"\nblank = "zero"\nwhere = {time = "2015-W52.."}\n',
        "study.toml",
    )
    assert plan(study).data.observed.ravel().tolist() == [2, 3, 0, 4]
