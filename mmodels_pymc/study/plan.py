"""A study: its data, and a job for each point of its grid."""

import inspect
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from mmodels_pymc.api.data import Data
from mmodels_pymc.api.model import Model
from mmodels_pymc.api.reading import read_data
from mmodels_pymc.arguments import whole
from mmodels_pymc.data.grid import as_fitted
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.errors import InputError, unknown, working_in
from mmodels_pymc.inference.checkpoint import digest, digest_of_data
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.model.families import family_for
from mmodels_pymc.model.resolve import with_lags_of
from mmodels_pymc.model.specification import chosen_options
from mmodels_pymc.model.terms.component import MAIN_SLOTS
from mmodels_pymc.readers.files import read_toml
from mmodels_pymc.report.heading import Heading, heading_of
from mmodels_pymc.values import plain

_TABLES = ("data", "model", "sampling", "grid")
_HEADING = ("title", "description")
_SAMPLING = ("seed", "chains", "draws", "tune", "target_accept", "backend", "method")
_PATHS = ("counts", "map", "reference_rates", "map_order", "population_table", "recode", "parts")
# A user's text gets into a path only in this form, which is safe on every system.
_SAFE = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,39}(?<!\.)")


@dataclass(frozen=True)
class Job:
    """One fit, at a `point` of the grid. `fingerprint` hashes its data, model and settings."""

    name: str
    point: dict[str, str]
    model: Model
    sampling: dict[str, Any]
    fingerprint: str
    heading: Heading
    observation: str  # What the data hold: "count" or "value".


class Study(NamedTuple):
    """A study's jobs. If screened, it fits each `by_laplace`, and so many `leaders` by NUTS."""

    data: Data
    jobs: list[Job]
    by_laplace: dict[str, Job]
    leaders: int


@working_in("keys")
def plan(study: Any) -> Study:
    """Read a study from a file or a dict, and check all of it before any fit begins."""
    folder = Path()
    if not isinstance(study, Mapping):
        study, folder = read_toml(study, "study file"), Path(study).expanduser().parent
    heading = heading_of(study.get("title"), study.get("description"))
    for name, table in study.items():
        if name in _HEADING:
            continue
        if name not in _TABLES:
            raise unknown("table of a study:", name, [*_TABLES, *_HEADING])
        if not isinstance(table, Mapping | {"data": Data, "model": Model}.get(name, dict)):
            raise InputError(f"[{name}] must be a table of options, not {table!r}.")
    base, grid, sampling = (study.get(name, {}) for name in ("model", "grid", "sampling"))
    base = chosen_options(base) if isinstance(base, Model) else base
    if odd := sorted(sampling.keys() - {*_SAMPLING, "screen"}, key=str):
        raise unknown("option of [sampling]:", odd[0], [*_SAMPLING, "screen"])
    sampling, leaders = dict(sampling), 0
    if "screen" in sampling:
        leaders = whole(sampling.pop("screen"), "screen", least=1)
        if "method" in sampling:
            raise InputError(
                "A screened study uses both methods, so give screen or method, not both."
            )
    settings = Settings.read(**{"seed": 0, **sampling})
    for name, values in grid.items():
        if not isinstance(values, list | tuple) or not values:
            raise InputError(
                f"{name} in [grid] must be a list of one or more values, not {values!r}."
            )
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    models = [Model.from_dict({**base, **point}) for point in points]

    data = _read_data(study.get("data", {}), folder)
    # Scores compare only on the same counts, so no model gets a count that another's lags lack.
    for model in models:
        data = with_lags_of(model, data)
    data_digest = _digest_of_used(data, models)
    common = {name: getattr(settings, name) for name in _SAMPLING}
    for later, default in (("backend", "auto"), ("method", "nuts")):
        if common[later] == default:  # It is left out, so that fingerprints do not change.
            del common[later]
    common["draws"] = sampling.get("draws")  # None lets a fit that has not converged run again.
    jobs, by_laplace = dict[str, Job](), dict[str, Job]()
    names = product(*(_folder_words(key, own) for key, own in grid.items()))
    for point, model, parts in zip(points, models, names, strict=True):
        # The seed depends on the model alone, not on its place in the grid or on the worker.
        own = {**common, "seed": int(digest(settings.seed, repr(model))[:8], 16)}
        name = "_".join(parts) or "model"
        if name.casefold() in jobs:
            raise InputError(f"[grid] gives the model {name!r} twice. List each value once.")
        labels = {
            key: value if isinstance(value, str) else json.dumps(plain(value), default=plain)
            for key, value in point.items()
        }
        # The default family depends on the data, and prints as the Poisson even where it is not.
        fitted = repr(replace(model, family=family_for(model.family, data, [])))
        words = ", ".join(choice_in_words(*item) for item in labels.items()) or "the only model"
        named = heading | Heading(model_in_study=words)
        fingerprint = digest(data_digest, fitted, own)
        job = Job(name, labels, model, own, fingerprint, named, observation_name(data))
        jobs[name.casefold()] = job
        quick = own | {"method": "laplace"}
        by_laplace[name] = replace(
            job, sampling=quick, fingerprint=digest(data_digest, fitted, quick)
        )
    return Study(data, list(jobs.values()), by_laplace, leaders)


def _digest_of_used(data: Data, models: list[Model]) -> str:
    # A column of the map is part of the data only if a model names it.
    written = " ".join(map(repr, models)).casefold()
    named = {name: x for name, x in data.map_columns.items() if repr(name.casefold()) in written}
    return digest_of_data(replace(as_fitted(data), map_columns=named))


def _read_data(table: Any, folder: Path) -> Data:
    if isinstance(table, Data):
        return table
    known = [*inspect.signature(read_data).parameters, "hold_out"]
    if odd := sorted(table.keys() - {*known}, key=str):
        raise unknown("option of [data]:", odd[0], known)
    if "counts" not in table:
        raise InputError('A study needs a table [data] with counts = "FILE".')
    paths = {
        name: folder / Path(table[name]).expanduser()
        for name in _PATHS
        if isinstance(table.get(name), str)
    }
    options = {**table, **paths}
    cells = options.pop("hold_out", [])
    data = read_data(**options)
    if cells == []:
        return data
    return data.hold_out(*cells) if isinstance(cells, list | tuple) else data.hold_out(cells)


def choice_in_words(key: str, label: str) -> str:
    """What a report calls a value in a job's `point`, such as "interaction II" or "no age term"."""
    with suppress(ValueError):  # The label of anything but text is JSON.
        label = _spell(json.loads(label))
    name = key.replace("_", " ")
    if label not in ("", "none"):
        return f"{name} {label}"
    return f"no {name} term" if key in MAIN_SLOTS else f"no {name}"


def _folder_words(key: str, values: Sequence[object]) -> list[str]:
    """Each value's part of a folder's name: readable if short, safe and unique, or else a hash."""
    spelt, digests = [_spell(value) or "none" for value in values], list(map(digest, values))
    found = []
    for value, word, hashed in zip(values, spelt, digests, strict=True):
        if key != "covariates" and isinstance(value, str) and _SAFE.fullmatch(value):
            found.append(value)
            continue
        alike = {d for w, d in zip(spelt, digests, strict=True) if w.casefold() == word.casefold()}
        found.append(f"{key}-{word if _SAFE.fullmatch(word) and len(alike) == 1 else hashed[:8]}")
    return found


def _spell(value: object) -> str:
    """A value of the grid as one word, such as "lcar-shared_mixing" or "income+region"."""
    value = plain(value)
    if isinstance(value, Mapping):
        parts = []
        for key, item in sorted(value.items(), key=lambda pair: (pair[0] != "kind", pair[0])):
            if key not in ("kind", "names"):
                parts.append(key if item is True else f"{key}-{_spell(item)}")
            elif (key, item) != ("kind", "covariates"):
                parts.append(_spell(item))
        return "-".join(parts)
    if isinstance(value, list):
        return "+".join(map(_spell, value))
    if isinstance(value, str):
        return "+".join(part.strip() for part in value.split(","))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
