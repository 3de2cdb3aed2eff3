"""The fit file: netCDF groups for the draws and the data, and one JSON attribute for the rest.

Nothing in it is pickled. A change to the layout needs a new FORMAT, and a migration here.
Format 2 leaves out the arrays that `lean.py` derives. Format 1 is the same with none left out.
A file that names no method was made by NUTS.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import asdict
from math import ceil
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from mmodels_pymc import interrupts
from mmodels_pymc.data.packing import pack, unpack
from mmodels_pymc.errors import InputError
from mmodels_pymc.laplace.diagnostics import LaplaceDiagnostics
from mmodels_pymc.model.specification import Specification
from mmodels_pymc.results import integrity, lean
from mmodels_pymc.results.criteria import Criteria
from mmodels_pymc.results.result import Result
from mmodels_pymc.results.writing import replacing
from mmodels_pymc.sampling import storage
from mmodels_pymc.sampling.diagnostics import Diagnostics

FORMAT = 2


def record(fit: Result) -> dict[str, Any]:
    """The facts that the fit file and fit.json share."""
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
    """JSON has no NaN."""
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
    """Write the file under another name, and move it into place once it is whole."""
    with replacing(path) as scratch:
        write(fit, scratch)
        let_go(fit, Path(os.path.expanduser(path)))


def let_go(fit: Result, path: Path) -> None:
    """Close a large fit's file, if it is about to be replaced: Windows replaces no open file.

    The next reading opens the new file, which has the same arrays.
    """
    with suppress(KeyError, OSError):
        if path.samefile(fit.tree["posterior"]["log_risk"].encoding["source"]):
            fit.tree.close()


def write(fit: Result, path: Path) -> None:
    """Write the file, and seal it."""
    facts, arrays = pack(fit.data)
    tree, derived = lean.without_derived(fit)
    tree["study"] = xr.DataTree(arrays)
    text = json.dumps({**record(fit), "data": facts, "derived": derived})
    tree.attrs = {"mmodels_format": FORMAT, "mmodels": text, "mmodels_sha256": _digest(text, tree)}
    # xarray would bring the whole of an array on disk into memory.
    large = {
        (node.path, str(name)): x.variable
        for node in tree.subtree
        for name, x in node.data_vars.items()
        if x.ndim > 2 and "draw" in x.dims and x.nbytes > storage.LARGEST_IN_MEMORY
    }
    for group, name in large:
        del tree[group][name]
    encoding = {
        node.path: {
            name: _encoding(x)
            for name, x in node.variables.items()
            if x.dtype.kind in "iufb" and x.size and x.ndim
        }
        for node in tree.subtree
    }
    with _uninterrupted():
        tree.to_netcdf(path, engine="h5netcdf", encoding=encoding)
    for (group, name), draws in large.items():
        _append(path, group, name, draws)
    integrity.seal(path)


def _uninterrupted() -> AbstractContextManager[None]:
    """Put off Ctrl-C. It could leave xarray's lock held, and closing the file then never ends."""
    return interrupts.watched(deferred=True)


def _append(path: Path, group: str, name: str, draws: xr.Variable) -> None:
    with h5netcdf.File(path, "a") as file:
        for dim, size in draws.sizes.items():
            if dim not in file[group].dimensions:
                file[group].dimensions[dim] = size
        stored = file[group].create_variable(
            name, draws.dims, draws.dtype, fletcher32=True, chunks=_encoding(draws)["chunksizes"]
        )

        def put(part: slice, values: np.ndarray) -> None:
            stored[:, :, part] = values

        storage.map_chunks(put, draws)


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """Checksummed chunks of a chain's draws for a few areas, as the summaries read them."""
    chunks = list(variable.shape)
    if variable.dims[:2] == ("chain", "draw") and variable.ndim > 2:
        per_area = variable.size // variable.shape[0] // variable.shape[2]
        # The last chunk takes as much room as the others, so all are made about equally full.
        number = ceil(chunks[2] / max(1, 2**16 // per_area))
        chunks[0], chunks[2] = 1, ceil(chunks[2] / number)
    return {"fletcher32": True, "chunksizes": tuple(chunks)}


def located(source: str | os.PathLike[str]) -> Path:
    """The path of a fit file, given that or its folder of results."""
    path = Path(os.path.expanduser(source))
    path = path / "fit.nc" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no fit file {str(path)!r}.")
    return path


def load[R: Result](cls: type[R], model_cls: type[Specification], path: Path) -> R:
    """Read a fit file."""
    with _reading(path):
        tree = xr.open_datatree(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
        # A larger one is read as it is needed.
        if path.stat().st_size <= storage.LARGEST_IN_MEMORY:
            with tree:
                tree.load()
        if _digest(tree.attrs["mmodels"], tree) != tree.attrs["mmodels_sha256"]:
            raise ValueError("its checksum is wrong")
        saved = json.loads(tree.attrs["mmodels"])
        data = unpack(saved["data"], tree["study"].to_dataset())
        del tree["study"]
        tree.attrs = {}
        if tree["posterior"]["log_risk"].shape[2:] != data.shape:
            raise ValueError("its draws do not match its data")
        model = model_cls.from_dict(saved["model"])
        lean.restore(tree, saved.get("derived", {}), model, data)
        parts = (
            Criteria(**saved["criteria"]),
            _diagnostics(saved),
            tuple(saved["notes"]),
            saved["seed"],
            saved["seconds"],
            saved["versions"],
        )
        return cls(model, data, tree, *parts)


def _diagnostics(saved: dict[str, Any]) -> Diagnostics:
    figures: dict[str, Any] = saved["diagnostics"] | {
        "problems": tuple(saved["diagnostics"]["problems"])
    }
    figures |= {name: np.nan for name, value in figures.items() if value is None}
    return (LaplaceDiagnostics if saved.get("method") == "laplace" else Diagnostics)(**figures)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Inspect a file, and blame it for any error in the block."""
    try:
        with interrupts.watched():
            _inspect(path)
        with _uninterrupted():
            yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # HDF5, xarray and JSON each have their own errors for damage.
        raise InputError(
            f"{path.name} is damaged ({error}). Restore a copy, or fit again."
        ) from error


def load_scores(path: Path) -> np.ndarray:
    """Each count's leave-one-out score in the order of the cells, without loading the draws."""
    with _reading(path), xr.open_dataset(path, engine="h5netcdf", group="leave_one_out") as scores:
        return scores["elpd"].sortby("cell").to_numpy()


def _inspect(path: Path) -> None:
    """Refuse a file that is damaged, foreign or newer, points outside itself or claims too much."""
    foreign = InputError(
        f"{path.name} is not a fit saved by mmodels_pymc. Give the fit.nc that it wrote."
    )
    if not h5py.is_hdf5(path):
        raise foreign
    sealed = integrity.is_sealed(path)
    with h5py.File(path) as file:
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
        if sum(item.nbytes for item in datasets) > 20 * path.stat().st_size:
            raise ValueError("it claims far more values than it holds")
        if not sealed:
            integrity.check_chunks(path, datasets)
