"""The package declares every library that it imports."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from tests.conftest import ROOT


def normalised(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def test_every_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = (own for name, own in project["optional-dependencies"].items() if name != "dev")
    declared = {normalised(text) for own in (project["dependencies"], *extras) for text in own}
    declared.add("distributed")  # It comes as dask[distributed].
    imported = set()
    for path in (ROOT / "mmodels_pymc").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    providers = packages_distributions()
    undeclared = [
        name
        for name in sorted(imported - sys.stdlib_module_names - {"mmodels_pymc"})
        if not declared & set(map(normalised, providers.get(name, [name])))
    ]
    assert undeclared == []
