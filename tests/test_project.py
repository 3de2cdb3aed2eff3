"""The docs' examples run, and the package keeps the shape that ARCHITECTURE.md describes."""

import ast
import re
import shlex
import shutil
import tomllib
from dataclasses import dataclass

import numpy as np
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli import data_flags, model_flags
from mmodels_pymc.cli.main import main
from mmodels_pymc.model import specification
from mmodels_pymc.model.terms import Proper
from mmodels_pymc.structure.fields import Field, Layer, field_of
from mmodels_pymc.structure.matrices import diagonal
from tests.conftest import ROOT, SIMULATED, quick, short_run
from validation.small_maps import small_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"))


@short_run
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    """Every fit is cut short, so a command may exit with 3."""
    monkeypatch.chdir(shutil.copytree(SIMULATED, tmp_path / "work"))
    monkeypatch.setattr("mmodels_pymc.sampling.settings.DRAWS", 40)
    monkeypatch.setattr("mmodels_pymc.sampling.posterior._THINNING", (1,))
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
        elif language == "toml" and "[data]" in code:
            (tmp_path / "work" / "study.toml").write_text(code)
        elif language == "toml":
            assert mm.Model.from_dict(tomllib.loads(code)) == names["model"]
        elif language == "sh":
            for command in re.findall(r"(?m)^mmodels (.*)", code):
                assert main(shlex.split(command)) in (0, 3)


def test_the_reference_pages_are_complete_and_their_links_lead_somewhere():
    api, cli = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "cli.md"))
    assert [name for name in mm.__all__ if f"`{name}" not in api] == []
    flags = [
        flag
        for group in (data_flags.DATA, model_flags.MODEL, model_flags.SAMPLING)
        for pair in group
        for flag in pair.split("/")
    ]
    assert [flag for flag in flags if flag not in cli] == []
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_imports_point_one_way():
    stages = re.findall(r"(?m)^\| `(\w+)/`", (ROOT / "ARCHITECTURE.md").read_text(encoding="utf-8"))
    for position, stage in enumerate(stages):
        for path in (ROOT / "mmodels_pymc" / stage).rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
            used = {
                module.split(".")[1] for module in modules if module.startswith("mmodels_pymc.")
            }
            assert not used & set(stages[position + 1 :]), path.name


@short_run
def test_a_new_spatial_prior_is_one_class_and_one_field(monkeypatch):
    @dataclass(frozen=True, repr=False, kw_only=True)
    class ByDegree(Proper):
        kind = "by-degree"
        formula = "columns ~ N(0, D⁻¹)"

    field_of.register(ByDegree, lambda term, graph: Field(Layer((diagonal(graph.degree),))))
    monkeypatch.setattr(specification, "SPATIAL_TERMS", (ByDegree,))
    model = mm.Model("by-degree", "none", "none")
    study = model.simulate(small_study(size=200), seed=1, intercept=0, sigma_spatial=1)
    fitted = quick(model, study.data).spatial()["mean"]
    assert np.corrcoef(np.log(fitted), study.truth["spatial"].to_numpy().ravel())[0, 1] > 0.95
