"""A program or a command written for a release keeps working."""

import json
from ast import literal_eval

import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from tests.release import corrections, examples, surface
from tests.release.releases import RELEASES

pytestmark = pytest.mark.filterwarnings("ignore::mmodels_pymc.ConvergenceWarning")
# Every key of a study's [sampling]. The last two exclude each other.
SAMPLING = {"seed": 1, "chains": 2, "draws": 40, "tune": 100, "target_accept": 0.9}
LATER_SAMPLING = [{"backend": "auto", "method": "nuts"}, {"screen": 1}]


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.fixture
def released(release):
    return release.frozen("interface")


def positional(parameters):
    return [text for text in parameters if ": positional" in text]


def without_corrected_defaults(name, parameters):
    return [
        f"{text.partition(' = ')[0]} = corrected"
        if (name, text.partition(":")[0]) in corrections.DEFAULTS
        else text
        for text in parameters
    ]


def starts_with(columns, released):
    return list(columns)[: len(released)] == released


def test_every_name_keeps_its_parameters_with_their_places_and_defaults(release, released):
    names = surface.names(release.load(release.first_study))
    assert [name for name in released["names"] if name not in names] == []
    for name, parameters in released["names"].items():
        then, now = (without_corrected_defaults(name, x) for x in (parameters, names[name]))
        assert set(then) <= set(now), name
        assert positional(now) == positional(then), name
        assert all(" = " in text or ": var_" in text for text in set(now) - set(then)), name


def test_errors_keep_their_kinds():
    assert issubclass(mm.InputError, ValueError) and issubclass(mm.ConvergenceWarning, UserWarning)


def test_every_flag_is_kept(released):
    commands = surface.commands()
    for command, then in released["commands"].items():
        now = commands[command]
        for flag, facts in then.items():
            assert now[flag] | {"required": facts["required"]} == facts, (command, flag)
        required = {flag for flag, facts in then.items() if facts["required"]}
        assert {flag for flag, facts in now.items() if facts["required"]} <= required, command


@pytest.mark.slow
def test_commands_print_the_same_columns():
    release = RELEASES["3495f5b"]
    saved = release.folder / f"{release.first_study}.nc"
    for command, header in release.frozen("interface")["printed"].items():
        assert starts_with(surface.printed_header(saved, command).split(","), header.split(","))


def test_models_keep_their_spelling(release, released):
    """A study's seeds and fingerprints are made from `repr(model)`."""
    for (model, data), then in zip(release.specifications(), released["models"], strict=True):
        assert surface.spelling(model, data) == then
        assert mm.Model.from_dict(then["dict"]) == model
        assert mm.Model.from_dict(then["resolved_dict"]) == model.resolve(data)


@pytest.mark.parametrize("later", LATER_SAMPLING)
def test_a_study_takes_every_key_of_its_data_and_sampling(later, tmp_path):
    """Keys are checked before any file is read, so the one complaint is of the absent file."""
    parameters = RELEASES["3495f5b"].frozen("interface")["names"]["read_data"][1:]
    defaults = {
        text.partition(":")[0]: literal_eval(text.partition(" = ")[2]) for text in parameters
    }
    study = {"data": {"counts": "absent.csv", **defaults}, "sampling": SAMPLING | later}
    with pytest.raises(mm.InputError, match=r"absent\.csv"):
        mm.run_study(study, tmp_path, progress=False)


def test_sensitivity_keeps_its_columns(release, released):
    model, data = release.study(release.first_study)
    table = model.sensitivity(data, "effects", ["random"], 1, **examples.SHORT)
    assert starts_with(table, released["sensitivity"])
    assert table.index.name == "effects"


@pytest.mark.slow
def test_cross_validation_keeps_its_columns():
    release = RELEASES["3495f5b"]
    now = surface.cross_validation_columns(release.study(release.first_study)[1])
    for kind, columns in release.frozen("interface")["cross_validate"].items():
        assert starts_with(now[kind], columns)


@pytest.mark.slow
def test_a_study_keeps_its_columns_names_and_seeds(release, released, tmp_path):
    then, out = released["study"], tmp_path / "out"
    study = release.examples.write_study(tmp_path)
    assert main(["run", str(study), "--out", str(out), "--quiet"]) == 3
    table = pd.read_csv(out / "comparison.csv")
    assert starts_with(table, then["columns"])
    assert dict(zip(table["name"], table["seed"], strict=True)) == then["seeds"]
    assert set(table["status"]) == {"not converged"}
    # The folder of the model that the release ranked first, which in so short a run is chance.
    now = surface.folder_facts(out / next(iter(then["seeds"])))
    assert all(set(then["folder"][key]) <= set(now[key]) for key in ("files", "keys"))


def test_exit_codes(tmp_path, monkeypatch):
    monkeypatch.chdir(examples.write_study(tmp_path).parent)
    (tmp_path / "model.toml").write_text('[model]\nspatial = {kind = "lcar", rank = 1}\n')
    data = ["counts.csv", "--map", "map.geojson"]
    fit = ["fit", *data, "--model", "model.toml", "--draws", "20", "--tune", "50", "--out", "out"]
    assert main(["check", *data]) == main(["--version"]) == main(["fit", "-h"]) == 0
    assert main(["check", "absent.csv"]) == main(["check", "--unknown"]) == 2
    assert main(["report", "out"]) == 2
    assert main(fit) == 3
    assert json.loads((tmp_path / "out" / "fit.json").read_text())["model"]["spatial"]["rank"] == 1
    assert main(["report", "out"]) == 0

    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(mm.Model, "fit", interrupted)
    assert main(fit) == 130
