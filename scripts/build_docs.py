"""Build the manual as a site that works offline: python scripts/build_docs.py FOLDER

The pages are plain Markdown, and link to each other as they lie in the repository. So they are
copied to a scratch folder in the same layout, and the navigation and the reference are added there.
"""

import inspect
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

import mmodels_pymc as mm

ROOT = Path(__file__).resolve().parents[1]
# A page that is not listed here fails the build. The reference is written during it.
PARTS = {
    "Start here": "docs/choosing docs/course docs/health docs/crime "
    "docs/life-expectancy docs/excess docs/alarms docs/coming-from",
    "How to": "docs/data docs/maps docs/sources docs/priors docs/convergence docs/results "
    "docs/estimates docs/figures docs/report docs/forecasts docs/studies docs/upgrading "
    "CONTRIBUTING",
    "Why": "docs/models docs/papers "
    "docs/laplace docs/validation docs/speed docs/coordinates ARCHITECTURE",
    "Reference": "docs/glossary docs/terms docs/families docs/cli docs/api reference/index "
    "data/README data/simulated/README data/exports/README",
}
# Classes that a user meets as results, and never makes. Those with no public name have a title.
RESULTS = {
    "mmodels_pymc.Data": "Data",
    "mmodels_pymc.Fit": "Fit",
    "mmodels_pymc.Estimate": "Estimate",
    "mmodels_pymc.plots.crude.DataFigures": "data.plot",
    "mmodels_pymc.plots.figures.Figures": "fit.plot",
    "mmodels_pymc.inference.criteria.Criteria": "fit.criteria",
    "mmodels_pymc.inference.diagnostics.Diagnostics": "fit.diagnostics",
    "mmodels_pymc.inference.laplace.diagnostics.LaplaceDiagnostics": (
        "fit.diagnostics of a Laplace fit"
    ),
    "mmodels_pymc.api.model.Simulation": "Simulation",
}
GROUPS = {"terms": "Terms", "families": "Families", "priors": "Priors", "errors": "Errors"}
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")


def stage_pages(stage: Path) -> None:
    """Copy the pages, and whatever they link to. The README becomes the front page."""
    listed = [ROOT / f"{name}.md" for names in PARTS.values() for name in names.split()]
    for page in {ROOT / "README.md", *ROOT.glob("docs/*.md"), *filter(Path.exists, listed)}:
        _write(_staged(page, stage), _relinked(page, stage))
    with (stage / "index.md").open("a", encoding="utf-8") as front:
        for part, names in PARTS.items():
            present = "\n".join(x for x in names.split() if any(stage.glob(f"{x}.*")))
            front.write(f"\n```{{toctree}}\n:caption: {part}\n:hidden:\n\n{present}\n```\n")


def _staged(file: Path, stage: Path) -> Path:
    return stage / ("index.md" if file == ROOT / "README.md" else file.relative_to(ROOT))


def _relinked(page: Path, stage: Path) -> str:
    def relink(link: re.Match[str]) -> str:
        target = (page.parent / link[0]).resolve()
        if not target.exists():
            return link[0]  # Sphinx reports it.
        if target.is_dir():
            target /= "README.md"
            if not target.exists():
                _list_folder(target.parent, stage)
        elif target.suffix != ".md":
            _copy(target, stage)
        return Path(os.path.relpath(_staged(target, stage), _staged(page, stage).parent)).as_posix()

    return _LINK.sub(relink, page.read_text(encoding="utf-8"))


def _list_folder(folder: Path, stage: Path) -> None:
    """A page that offers a folder's files, where the repository would show the folder."""
    lines = [f"---\norphan: true\n---\n# Files in `{folder.name}`\n"]
    for file in sorted(filter(Path.is_file, folder.glob("[!.]*"))):
        _copy(file, stage)
        lines.append(f"- [{file.name}]({file.name})")
    _write(_staged(folder / "README.md", stage), "\n".join(lines))


def _copy(file: Path, stage: Path) -> None:
    _staged(file, stage).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(file, _staged(file, stage))


def _write(file: Path, text: str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text, encoding="utf-8")


def stage_reference(folder: Path) -> None:
    """Write a page for each public name, and an index of them."""
    groups: dict[str, list[str]] = {"Reading, fitting and comparing": [], "What they return": []}
    main, returned = groups.values()
    for path, title in RESULTS.items():
        _write_entry(folder, title, f"autoclass:: {path}()\n   :members:\n   :inherited-members:")
        returned.append(path)
    for name in sorted(set(vars(mm)["__all__"]) - set(RESULTS.values()), key=str.casefold):
        path, value = f"mmodels_pymc.{name}", getattr(mm, name)
        if inspect.ismodule(value):
            directive = f"automodule:: {path}\n   :members:"
        elif inspect.isclass(value):
            inherited = "" if issubclass(value, Exception) else "\n   :inherited-members:"
            directive = f"autoclass:: {path}\n   :members:{inherited}"
        else:
            directive = f"autofunction:: {path}"
        _write_entry(folder, name, directive)
        homes = getattr(value, "__module__", path).split(".")
        group = next((GROUPS[home] for home in homes if home in GROUPS), None)
        (groups.setdefault(group, []) if group else main).append(path)
    lines, pages = ["Every public name\n=================\n"], []
    for title, paths in groups.items():
        lines += [f"{title}\n{'-' * len(title)}\n\n.. autosummary::\n   :nosignatures:\n"]
        lines += [*(f"   ~{path}" for path in paths), ""]
        pages += [_stem(RESULTS.get(path, path.rpartition(".")[2])) for path in paths]
    lines += [".. toctree::\n   :hidden:\n", *(f"   {page}" for page in pages)]
    _write(folder / "index.rst", "\n".join(lines))


def _stem(title: str) -> str:
    return title.replace(".", "-")


def _write_entry(folder: Path, title: str, directive: str) -> None:
    _write(folder / f"{_stem(title)}.rst", f"{title}\n{'=' * len(title)}\n\n.. {directive}\n")


def broken_links(site: Path) -> Iterator[str]:
    """Each link to a file or a heading that is not there, and each part that needs a network."""
    pages = {file: file.read_text(encoding="utf-8") for file in site.rglob("*.html")}
    for page, text in pages.items():
        for tag, address in re.findall(r'<(\w+)\s[^>]*?\b(?:href|src)="([^"]*)"', text):
            parts = urlsplit(address)
            if parts.scheme or parts.netloc:
                is_sound = tag == "a"
            else:
                target = (page.parent / unquote(parts.path)).resolve() if parts.path else page
                anchor = f'id="{unquote(parts.fragment)}"' if parts.fragment else ""
                is_sound = target.is_file() and anchor in pages.get(target, "")
            if not is_sound:
                yield f"{page.relative_to(site)} has a link that does not work offline: {address}"


def build(site: Path) -> str | None:
    """Build the site afresh, and return what is wrong with it."""
    from sphinx.cmd.build import build_main

    if (site / "searchindex.js").exists():
        shutil.rmtree(site)
    with tempfile.TemporaryDirectory() as scratch:
        stage = Path(scratch, "pages")
        stage_reference(stage / "reference")
        stage_pages(stage)
        options = ["--quiet", "--fail-on-warning", "--doctree-dir", str(Path(scratch, "trees"))]
        if build_main([*options, "--conf-dir", str(ROOT / "docs/site"), str(stage), str(site)]):
            return "Sphinx found the faults above."
    if broken := sorted(set(broken_links(site))):
        return "\n".join(broken)
    print(f"Open {site / 'index.html'} to read the manual.")
    return None


if __name__ == "__main__":
    sys.exit(build(Path(sys.argv[1]).resolve()))
