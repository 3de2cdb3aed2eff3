"""A program or a command written for the release keeps working."""

import json

import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from tests.release import FROZEN, examples, frozen, surface

RELEASED = frozen("interface")
pytestmark = pytest.mark.filterwarnings("ignore::mmodels_pymc.ConvergenceWarning")


@pytest.fixture(scope="module")
def names():
    return surface.names(mm.load(FROZEN / "default.nc"))


def positional(parameters):
    return [text for text in parameters if ": positional" in text]


def test_every_name_keeps_its_parameters_with_their_places_and_defaults(names):
    assert [name for name in RELEASED["names"] if name not in names] == []
    for name, released in RELEASED["names"].items():
        assert set(released) <= set(names[name]), name
        assert positional(names[name]) == positional(released), name
        added = set(names[name]) - set(released)
        assert all(" = " in text or ": var_" in text for text in added), name


def test_errors_keep_their_kinds():
    assert issubclass(mm.InputError, ValueError) and issubclass(mm.ConvergenceWarning, UserWarning)


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_every_flag_is_kept(command):
    released, now = RELEASED["commands"][command], surface.commands()[command]
    for flag, facts in released.items():
        assert now[flag] | {"required": facts["required"]} == facts, flag
    required = {flag for flag, facts in released.items() if facts["required"]}
    assert {flag for flag, facts in now.items() if facts["required"]} <= required


@pytest.mark.parametrize("number", range(len(RELEASED["models"])))
def test_models_keep_their_spelling(number):
    """A study's seeds and fingerprints are made from `repr(model)`."""
    model, released = examples.specifications()[number], RELEASED["models"][number]
    data = examples.study("default")[1]
    assert surface.spelling(model, data) == released
    assert mm.Model.from_dict(released["dict"]) == model
    assert mm.Model.from_dict(released["resolved_dict"]) == model.resolve(data)


def test_sensitivity_keeps_its_columns():
    model, data = examples.study("default")
    table = model.sensitivity(data, "effects", ["random"], 1, **examples.SHORT)
    assert list(table)[: len(RELEASED["sensitivity"])] == RELEASED["sensitivity"]
    assert table.index.name == "effects"


@pytest.mark.slow
def test_a_study_keeps_its_columns_names_and_seeds(tmp_path):
    released, out = RELEASED["study"], tmp_path / "out"
    assert main(["run", str(examples.write_study(tmp_path)), "--out", str(out), "--quiet"]) == 3
    table = pd.read_csv(out / "comparison.csv")
    assert list(table)[: len(released["columns"])] == released["columns"]
    assert dict(zip(table["name"], table["seed"], strict=True)) == released["seeds"]
    assert set(table["status"]) == {"not converged"}
    now = surface.folder_facts(out / table["name"][0])
    assert all(set(released["folder"][key]) <= set(now[key]) for key in ("files", "keys"))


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
