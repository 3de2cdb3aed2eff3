"""The docs' examples run, and the package keeps the shape that ARCHITECTURE.md describes."""

import ast
import graphlib
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections import Counter

import numpy as np
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli import data_flags, model_flags
from mmodels_pymc.cli.main import main
from mmodels_pymc.linalg.matrices import diagonal
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model import families
from mmodels_pymc.model.families.likelihood import Likelihood
from mmodels_pymc.model.terms import catalogue
from mmodels_pymc.model.terms.component import Component
from mmodels_pymc.model.terms.main_effect import Proper
from mmodels_pymc.model.terms.statement import AxisPrior
from scripts import build_docs
from tests.conftest import ROOT, SIMULATED, quick, short_run
from validation.small_maps import small_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.slow_except("README.md", "api.md", "laplace.md")
@short_run
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    """Every fit is cut short, so a command may exit with 3."""
    monkeypatch.chdir(shutil.copytree(SIMULATED, tmp_path / "work"))
    monkeypatch.setattr("mmodels_pymc.inference.settings.DRAWS", 40)
    monkeypatch.setattr("mmodels_pymc.inference.nuts.plans._THINNING", {0: (1,)})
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


def test_the_citation_has_the_package_s_version():
    assert f"\nversion: {mm.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_site_s_check_finds_lost_files_lost_headings_and_remote_parts(tmp_path):
    sound = ["a.html#top", "#top", "https://example.org"]
    tags = [f'<a id="top" href="{x}">' for x in (*sound, "a.html#lost", "b.html")]
    tags += ['<script src="https://example.org/x.js">', '<img alt="" src="c.png">']
    (tmp_path / "a.html").write_text("".join(tags))
    found = [line.split()[-1] for line in build_docs.broken_links(tmp_path)]
    assert found == ["a.html#lost", "b.html", "https://example.org/x.js", "c.png"]


def sources(*outside):
    """The syntax tree of each module of the package, but for those in some folders."""
    for path in sorted((ROOT / "mmodels_pymc").rglob("*.py")):
        parts = path.relative_to(ROOT).with_suffix("").parts
        if not any(path.is_relative_to(ROOT / "mmodels_pymc" / folder) for folder in outside):
            name = ".".join(parts).removesuffix(".__init__")
            yield name, ast.parse(path.read_text(encoding="utf-8"))


def imports(trees):
    """The modules that each one imports anywhere, by a statement or by `import_module`."""

    def named(node):
        if isinstance(node, ast.ImportFrom):
            wholes = (f"{node.module}.{alias.name}" for alias in node.names)
            return [whole if whole in trees else node.module for whole in wholes]
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            return [getattr(node.args[0], "value", None)]
        return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []

    return {
        name: {module for node in ast.walk(tree) for module in named(node) if module in trees}
        for name, tree in trees.items()
    }


def test_imports_point_one_way():
    stages = re.findall(r"(?m)^\| `(\w+)/`", (ROOT / "ARCHITECTURE.md").read_text(encoding="utf-8"))
    needs = imports(dict(sources()))
    place = {
        name: n for n, stage in enumerate(stages) for name in needs if stage in name.split(".")[1:2]
    }
    backwards = [(a, b) for a in place for b in needs[a] & place.keys() if place[b] > place[a]]
    assert backwards == []


def test_no_modules_import_each_other_in_a_circle():
    needs = imports(dict(sources()))
    assert set(graphlib.TopologicalSorter(needs).static_order()) == needs.keys()


def test_data_load_their_figures_on_first_use_and_draw_without_pymc():
    code = """
import sys
import mmodels_pymc as mm
data = mm.datasets.simulated()
assert not {"matplotlib", "mmodels_pymc.plots.crude"} & sys.modules.keys()
assert data.plot.ratios(time=2024).axes and data.plot.counts("time").axes
assert not {"pymc", "pytensor", "nutpie"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


def questions(tree, classes, kinds):
    """The lines that use one of some classes, compare with one of their names, or read a kind."""
    names = {cls.__name__ for cls in classes}
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "type"):
            asks = names & {getattr(x, "id", getattr(x, "attr", "")) for x in ast.walk(node)}
        elif isinstance(node, ast.Compare | ast.MatchValue):
            asks = kinds & {x.value for x in ast.walk(node) if isinstance(x, ast.Constant)}
        else:
            asks = isinstance(node, ast.ImportFrom) and names & {x.name for x in node.names}
        if asks:
            yield node.lineno


def test_only_families_know_their_family_and_only_terms_their_term():
    def with_bases(classes, *general):
        """Some classes and their bases, but for the general ones that every caller may name."""
        return {x for each in classes for x in each.__mro__} - {
            x for each in general for x in each.__mro__
        }

    def subclasses(cls):
        return {x for each in cls.__subclasses__() for x in (each, *subclasses(each))}

    of_families = with_bases(
        [*families.FAMILIES, *subclasses(Likelihood)], families.Family, Likelihood
    )
    of_terms = with_bases(
        [*catalogue.MAIN_EFFECTS, *catalogue.OTHER_TERMS, mm.Interaction], Component
    )
    assert Proper in of_terms and {"Modified", "ModifiedLikelihood"} < {
        cls.__name__ for cls in of_families
    }
    found = []
    for classes, homes in ((of_families, ["model/families"]), (of_terms, ["model"])):
        kinds = {cls.kind for cls in classes if isinstance(getattr(cls, "kind", None), str)}
        kinds |= {"I", "II", "III", "IV"} if mm.Interaction in classes else set()
        assert list(questions(ast.parse(f"x.kind == {min(kinds)!r}"), classes, kinds)) == [1]
        for name, tree in sources(*homes):
            found += [f"{name}:{line}" for line in questions(tree, classes, kinds)]
    assert found == []


def test_no_module_reads_the_underscores_of_another():
    """Those that reach into numba and xarray, or into a `Grid` from its own folder, may."""
    allowed = {
        "native",
        "draws.lazy",
        "data.columns",
        "data.held_out",
        "data.packing",
        "data.subsets",
    }
    found = []
    for name, tree in sources():
        nodes = list(ast.walk(tree))
        own = {x.name for x in nodes if isinstance(x, ast.FunctionDef)}
        stored = (x for x in nodes if isinstance(getattr(x, "ctx", None), ast.Store))
        own |= {getattr(x, "attr", getattr(x, "id", "")) for x in stored}
        found += [
            f"{name}:{x.lineno}"
            for x in nodes
            if isinstance(x, ast.Attribute)
            and re.match("_[a-z]", x.attr)
            and x.attr not in own
            and ast.unparse(x.value) not in ("self", "cls", "super()")
            and name.removeprefix("mmodels_pymc.") not in allowed
        ]
    assert found == []


def test_no_two_classes_have_one_name():
    names = Counter(
        x.name for _, tree in sources() for x in tree.body if isinstance(x, ast.ClassDef)
    )
    assert [name for name, uses in names.items() if uses > 1] == []


@pytest.mark.parametrize("page", ["ARCHITECTURE.md", "CONTRIBUTING.md"])
def test_the_files_that_the_maintainers_pages_name_exist(page):
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / page).read_text(encoding="utf-8"))
    folders = ["mmodels_pymc", "tests", "validation", "scripts"]
    files = [x.as_posix() for folder in folders for x in (ROOT / folder).rglob("*.py")]
    assert named and [x for x in named if not any(f.endswith(f"/{x}") for f in files)] == []


@pytest.mark.slow
def test_mypy_rejects_wrong_arguments_and_accepts_the_examples(tmp_path):
    for page in PAGES:
        code = "\n".join(code for language, code in blocks(page) if language == "python")
        (tmp_path / f"page_{page.stem.replace('-', '_')}.py").write_text(code, encoding="utf-8")
    lines = [
        "import mmodels_pymc as mm",
        "fit = mm.Model().fit(mm.datasets.simulated())",
        "fit.model.simulate(fit.data, intercept=0).data.describe()",
        "mm.Model(spatial=3.5)",
        "mm.Model(family=mm.ICAR())",
        "mm.load('fit.nc').model.simulat()",
        "fit.data.plot.ratio()",
    ]
    (tmp_path / "wrong.py").write_text("\n".join(lines))
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--allow-untyped-defs",
        "--check-untyped-defs",
        *map(str, tmp_path.glob("*.py")),
    ]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    errors = re.findall(r"(\w+\.py:\d+): error", printed)
    assert errors == [f"wrong.py:{line}" for line in range(4, 8)], printed


@short_run
def test_a_new_spatial_prior_is_one_class_and_one_field(monkeypatch):
    class ByDegree(Proper):
        kind = "by-degree"
        formula = "columns ~ N(0, D⁻¹)"

        def _field(self, graph):
            return AxisPrior(Precision((diagonal(graph.degree),)))

    monkeypatch.setattr(catalogue, "MAIN_EFFECTS", [*catalogue.MAIN_EFFECTS, ByDegree])
    model = mm.Model("by-degree", "none", "none")
    study = model.simulate(small_study(size=200), seed=1, intercept=0, sigma_spatial=1)
    fitted = quick(model, study.data).spatial()["mean"]
    assert np.corrcoef(np.log(fitted), study.truth["spatial"].to_numpy().ravel())[0, 1] > 0.95
