"""Every public object has a whole docstring in NumPy's style, and its example runs."""

import doctest
import inspect
import re
import warnings

import matplotlib.pyplot as plt
import pytest

import mmodels_pymc as mm
from mmodels_pymc.docstrings import PLACEHOLDER
from mmodels_pymc.plots.crude import DataFigures
from mmodels_pymc.plots.figures import Figures

SECTIONS = ["Parameters", "Attributes", "Returns", "Raises", "Warns", "References", "Examples"]
PUBLISHED = {"datasets.apulia", "datasets.colombia", "datasets.uttar_pradesh"}


def public_objects():
    found = {name: getattr(mm, name) for name in mm.__all__ if name != "datasets"}
    found |= {f"datasets.{name}": getattr(mm.datasets, name) for name in mm.datasets.__all__}
    found |= {cls.__name__: cls for cls in (Figures, DataFigures)}
    for prefix, cls in list(found.items()):
        for name, member in inspect.getmembers(cls) if inspect.isclass(cls) else ():
            is_ours = str(getattr(code_of(member), "__module__", "")).startswith("mmodels_pymc")
            if is_ours and inspect.isroutine(code_of(member)) and not name.startswith("_"):
                found[f"{prefix}.{name}"] = member
    return found


def code_of(item):
    return item.fget if isinstance(item, property) else item


PUBLIC = public_objects()


def sections(item):
    """The summary, and each section's text by its heading. No docstring is inherited."""
    parts = re.split(r"(?m)^(\w[\w ]*)\n-+\n", inspect.cleandoc(item.__doc__ or ""))
    return parts[0], dict(zip(parts[1::2], parts[2::2], strict=True))


def described(section):
    """The names of the entries that have both a type and a description."""
    entries = re.findall(r"(?m)^(?:([\w, ]+) : \S.*|\*\*?(\w+)(?: : .*)?)\n    \S", section)
    return [name for entry in entries for name in "".join(entry).split(", ")]


def faults(item):
    summary, parts = sections(item)
    is_error = inspect.isclass(item) and issubclass(item, Exception)
    signature = inspect.Signature() if is_error else inspect.signature(code_of(item))
    names = {name for name in signature.parameters if name != "self" and name[0] != "_"}
    given = described(parts.get("Parameters") or parts.get("Attributes", ""))
    returns = not inspect.isclass(item) and signature.return_annotation is not None
    wanted = {
        "a summary line": summary.partition("\n")[0].endswith("."),
        "its sections in order": list(parts) == [name for name in SECTIONS if name in parts],
        f"each parameter once: {sorted(names ^ set(given))}": sorted(given) == sorted(names),
        "a Returns": returns == bool(re.match(r"\S.*\n    \S", parts.get("Returns", ""))),
        "an example": ">>> " in parts.get("Examples", "") and "+SKIP" not in item.__doc__,
        "its shared text": not PLACEHOLDER.search(item.__doc__ or ""),
        "its sources": all(
            source.reference in " ".join(parts.get("References", "").split())
            for source in getattr(item, "_sources", ())
        ),
    }
    return [what for what, is_there in wanted.items() if not is_there]


def test_every_public_object_has_a_whole_docstring():
    assert {"BYM2", "Fit.plot", "Model.from_dict", "Figures.change"} <= PUBLIC.keys()
    assert {name: lacking for name, item in PUBLIC.items() if (lacking := faults(item))} == {}


def test_what_a_docstring_lacks_is_found():
    def function(told: int, typed: int, absent: int) -> int:
        """Do something.

        Parameters
        ----------
        told : int
            Described.
        typed : int
        """

    assert faults(function) == [
        "each parameter once: ['absent', 'typed']",
        "a Returns",
        "an example",
    ]


@pytest.fixture(scope="module")
def shared_fit(demo):
    """`Model.fit`, which makes each fit once. All but the default one are cut short."""
    fit = mm.Model.fit

    def key(model, data):
        return repr(model.resolve(data)), data.to_frame().to_csv()

    def shared(model, data, seed=None, **options):
        if (known := key(model, data)) not in fits:
            short = {"chains": 2, "draws": 100, "tune": 100, "progress": False}
            fits[known] = fit(model, data, seed, **options | short)
        return fits[known]

    fits = {key(mm.Model(), mm.datasets.simulated()): demo}
    return shared


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, shared_fit, request, tmp_path, monkeypatch):
    folder = request.getfixturevalue("shared") / "originals" if name in PUBLISHED else tmp_path
    monkeypatch.setenv("MMODELS_DATA", str(folder))  # With it, nothing is downloaded.
    monkeypatch.setattr(mm.Model, "fit", shared_fit)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        failed, tried = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
            example
        )
    plt.close("all")
    assert tried and not failed
