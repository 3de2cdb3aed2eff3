"""The fit file: netCDF groups for the draws and the data, and one JSON attribute for the rest.

Nothing in it is pickled. A change to the layout needs a new FORMAT, and a migration here.
Format 2 leaves out the arrays that can be derived from the rest. Format 1 leaves none out.
Format 3 may leave out the log-risks in place of a term, and has more optional facts and variables,
such as a study's stamp and the state of the sampler.
A file that names no method was made by NUTS.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import xarray as xr

from mmodels_pymc import interrupts
from mmodels_pymc.data.grid import Grid, freeze
from mmodels_pymc.data.packing import pack, unpack
from mmodels_pymc.draws import storage
from mmodels_pymc.draws.lazy import Derived, lazy_source
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.criteria import Criteria
from mmodels_pymc.inference.diagnostics import Diagnostics
from mmodels_pymc.inference.laplace.diagnostics import LaplaceDiagnostics
from mmodels_pymc.inference.log_likelihood import LogLikelihood
from mmodels_pymc.inference.result import FIRST_RELEASE, Result
from mmodels_pymc.inference.summands import FromSummands, LogRisk, Remainder, Summands
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.specification import Specification
from mmodels_pymc.store import file_arrays, hdf5_output, integrity
from mmodels_pymc.store.writing import Draws, staged_with_draws

FORMAT = 3
_SIGNATURE = b"\x89HDF\r\n\x1a\n"  # The first bytes of any HDF5 file.
_FOR_FIELD, _FOR_LIKELIHOOD = "for_field", "for_log_likelihood"


def record(fit: Result) -> dict[str, Any]:
    """The facts about a fit that its file and fit.json share, in types that JSON can hold."""
    return {
        "format": FORMAT,
        "model": fit.model.to_dict(),
        "method": fit.diagnostics.method,
        "criteria": asdict(fit.criteria),
        "diagnostics": {name: _finite(x) for name, x in asdict(fit.diagnostics).items()},
        "seconds": fit.seconds,
        "seed": fit.seed,
        "notes": fit.notes,
        "versions": fit.versions,
    }


def _finite(value: object) -> object:
    """A value as it is, or None in place of a NaN or an infinity, which JSON lacks."""
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _digest(text: str, tree: xr.DataTree) -> str:
    """A checksum of all the text in a file. HDF5 checks the numbers itself."""
    texts = {
        f"{node.path}/{name}": variable.to_numpy().tolist()
        for node in tree.subtree
        for name, variable in node.variables.items()
        if variable.dtype.kind in "OUT"
    }
    return hashlib.sha256((text + json.dumps(texts, sort_keys=True)).encode()).hexdigest()


def save(fit: Result, path: str | os.PathLike[str]) -> None:
    """Save a fit: write it under another name, and move it into place once it is whole."""
    target = Path(os.path.expanduser(path))
    with staged_with_draws(target, draws_of(fit, target, lambda _: "Move it where you want it.")):
        pass


def draws_of(
    fit: Result,
    target: Path,
    advice: Callable[[Path], str],
    stamp: Mapping[str, object] | None = None,
) -> Draws:
    """Describe how to write a fit's file to `target`. A study knows its own fits by `stamp`."""
    variables = fit.tree["posterior"].variables.values()
    size = sum(x.nbytes for x in variables if not isinstance(lazy_source(x), Derived))
    return Draws(lambda path: _write(fit, path, target, stamp), size, advice)


def _write(
    fit: Result, path: Path, target: Path, stamp: Mapping[str, object] | None
) -> AbstractContextManager[None]:
    """Write and seal a fit's file at `path`. Return a context in which it may replace `target`."""
    facts, arrays = pack(fit.data)
    tree, derived = _without_derived(fit)
    tree["study"] = xr.DataTree(arrays)
    text = json.dumps({**record(fit), "data": facts, "derived": derived, "stamp": stamp})
    tree.attrs = {"mmodels_format": FORMAT, "mmodels": text, "mmodels_sha256": _digest(text, tree)}
    copied = file_arrays.unchanged(tree)
    with hdf5_output.output(path) as output:
        hdf5_output.dump(tree, output)
        output.check()
        return file_arrays.moving(target, copied, integrity.seal(path))


def located(source: str | os.PathLike[str]) -> Path:
    """The path of a fit file, given that or its folder of results."""
    path = Path(os.path.expanduser(source))
    path = path / "fit.nc" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no fit file {str(path)!r}.")
    return path


def load[R: Result](
    cls: type[R], model_cls: type[Specification], data_cls: type[Grid], path: Path
) -> R:
    """Read a fit file as an instance of `cls`, with a model and data of the other two classes."""
    with _reading(path) as (file, source):
        with xr.open_datatree(
            file, engine="h5netcdf", decode_times=False, decode_timedelta=False
        ) as tree:
            if os.fstat(file.fileno()).st_size <= storage.LARGEST_IN_MEMORY:
                tree.load()
            else:
                file_arrays.leave_draws_in(source, tree)
        if source.arrays:
            tree.set_close(source.close)
        if _digest(tree.attrs["mmodels"], tree) != tree.attrs["mmodels_sha256"]:
            raise ValueError("its checksum is wrong")
        saved = json.loads(tree.attrs["mmodels"])
        data = freeze(unpack(data_cls, saved["data"], tree["study"].to_dataset()))
        del tree["study"]
        tree.attrs = {}
        model = model_cls.from_dict(saved["model"])
        _restore_derived(tree, saved.get("derived", {}), model, data)
        if tree["posterior"][likelihood_of(model.family).variable].shape[2:] != data.shape:
            raise ValueError("its draws do not match its data")
        if not source.fingerprint.is_sealed():
            tree["posterior"].attrs[FIRST_RELEASE] = 1  # Only that release wrote no seal.
        facts = tuple(saved["notes"]), saved["seed"], saved["seconds"], saved["versions"]
        return cls(model, data, tree, Criteria(**saved["criteria"]), _diagnostics(saved), *facts)


def _diagnostics(saved: dict[str, Any]) -> Diagnostics:
    """Rebuild a fit's diagnostics from its `record`, in which None stands for NaN."""
    figures = saved["diagnostics"] | {"problems": tuple(saved["diagnostics"]["problems"])}
    figures |= {name: np.nan for name, value in figures.items() if value is None}
    return (LaplaceDiagnostics if saved.get("method") == "laplace" else Diagnostics)(**figures)


@contextmanager
def _reading(path: Path) -> Iterator[tuple[BinaryIO, file_arrays.SourceFile]]:
    """Open and inspect a fit file. Report any error in the block as damage to the file.

    HDF5 gets the open file. So it reads the one that was inspected, and takes no lock, which some
    network disks refuse.
    """
    try:
        with path.open("rb") as file:
            with interrupts.watched():
                source = _inspect(path, file)
            # Ctrl-C could leave xarray's lock held, and closing the file then never ends.
            with interrupts.watched(deferred=True):
                yield file, source
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # HDF5, xarray and JSON each have their own errors for damage.
        raise InputError(
            f"{path.name} is damaged ({error}). Restore a copy, or fit again."
        ) from error


def load_scores(path: Path) -> np.ndarray:
    """Each count's leave-one-out score in the order of the cells, without loading the draws."""
    with (
        _reading(path) as (file, _),
        xr.open_dataset(file, engine="h5netcdf", group="leave_one_out") as scores,
    ):
        return scores["elpd"].sortby("cell").to_numpy()


def load_stamp(path: Path) -> dict[str, object] | None:
    """Read the stamp of the study that wrote a fit file, or None if no study did."""
    with _reading(path) as (file, _), h5py.File(file) as content:
        return json.loads(content.attrs["mmodels"]).get("stamp")


def _inspect(path: Path, opened: BinaryIO) -> file_arrays.SourceFile:
    """Refuse a file that is damaged, foreign or newer, points outside itself or claims too much."""
    foreign = InputError(
        f"{path.name} is not a fit saved by mmodels_pymc. Give the fit.nc that it wrote."
    )
    if opened.read(len(_SIGNATURE)) != _SIGNATURE:
        raise foreign
    state = file_arrays.state(opened)
    source = file_arrays.SourceFile(path.resolve(), integrity.fingerprint(opened), state)
    sealed = source.fingerprint.is_sealed()
    with h5py.File(opened) as file:
        if "mmodels_format" not in file.attrs:
            raise foreign
        if (found := int(np.ravel(file.attrs["mmodels_format"])[0])) > FORMAT:
            raise InputError(
                f"{path.name} has format {found}, from a newer mmodels_pymc; this one reads "
                f"format {FORMAT}. Upgrade the package."
            )
        links: list[tuple[str, Any]] = []
        file.visititems_links(lambda name, link: links.append((name, link)))
        if not all(isinstance(link, h5py.HardLink) for _, link in links):
            raise foreign
        datasets = [item for name, _ in links if isinstance(item := file[name], h5py.Dataset)]
        if any(item.is_virtual or item.external for item in datasets):
            raise foreign
        if sum(item.nbytes for item in datasets) > 20 * os.fstat(opened.fileno()).st_size:
            raise ValueError("it claims far more values than it holds")
        if not sealed:
            integrity.check_chunks(opened, datasets)
    return source


def _without_derived(fit: Result) -> tuple[xr.DataTree, dict[str, Any]]:
    """Return a copy of a fit's tree without its derived arrays, and facts to restore them.

    An array stays in it if the user has changed that array, or any that it came from.
    """
    tree, posterior = fit.tree.copy(), fit.tree["posterior"].variables
    facts: dict[str, Any] = {}

    def derived(variable: xr.Variable) -> Derived | None:
        found = Derived.behind(variable)
        if found is None or variable.attrs or not found.follows_from(posterior):
            return None
        return found

    for name, variable in posterior.items():
        field = derived(variable)
        if isinstance(field, FromSummands) and field.family == fit.model.family and not facts:
            facts["field"] = {
                "name": name,
                "order": list(tree["posterior"].data_vars),
                "dims": field.dims,
                "summands": field.summands.names,
                "coefficients": field.summands.coefficients,
            }
            del tree["posterior"][str(name)]
            tree[_FOR_FIELD] = xr.DataTree(xr.Dataset(field.extra))
    if "log_likelihood" in tree and "observed" in tree["log_likelihood"]:
        scored = derived(fit.tree["log_likelihood"].variables["observed"])
        if (
            isinstance(scored, LogLikelihood)
            and scored.model is fit.model
            and scored.data is fit.data
        ):
            facts["log_likelihood"] = {"own": scored.own}
            del tree["log_likelihood"]["observed"]
            tree[_FOR_LIKELIHOOD] = xr.DataTree(xr.Dataset(scored.extra))
    return tree, facts


def _restore_derived(
    tree: xr.DataTree, facts: dict[str, Any], model: Specification, data: Grid
) -> None:
    """Put the derived arrays back in a tree that was read from a file."""

    def taken(group: str) -> dict[str, xr.Variable]:
        extra = {str(name): x for name, x in tree[group].variables.items()}
        del tree[group]
        return extra

    if field := facts.get("field"):
        posterior = tree["posterior"].to_dataset()
        cls = LogRisk if field["name"] == likelihood_of(model.family).variable else Remainder
        sizes = {dim: posterior.sizes[dim] for dim in field["dims"]}
        stored = {str(name): x for name, x in posterior.variables.items()}
        summands = Summands(stored, taken(_FOR_FIELD), field["summands"], field["coefficients"])
        posterior[field["name"]] = cls(sizes, model.family, summands).variable()
        ordered = {name: posterior.variables[name] for name in field["order"]}
        tree["posterior"].dataset = xr.Dataset(ordered, posterior.coords, posterior.attrs)
    if "log_likelihood" in facts:
        sources, own = tree["posterior"].variables, facts["log_likelihood"]["own"]
        scored = LogLikelihood(sources, model, data, taken(_FOR_LIKELIHOOD), own)
        tree["log_likelihood"]["observed"] = scored.variable()
