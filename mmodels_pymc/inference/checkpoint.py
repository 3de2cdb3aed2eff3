"""The chains of an unfinished fit, kept in its results folder so that it can be resumed.

A checkpoint is a hidden folder, named after a digest of the data, the model and the settings. Each
of its files has what one chain gained since its last file. A file appears whole, and its name is a
digest of its bytes and of the name before it, so any damage or gap shows.
"""

import hashlib
import json
import logging
import os
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mmodels_pymc import interrupts
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.packing import pack
from mmodels_pymc.errors import counted
from mmodels_pymc.inference.nuts.chains import Chain
from mmodels_pymc.inference.nuts.plans import RunPlan
from mmodels_pymc.values import plain

if TYPE_CHECKING:
    from mmodels_pymc.inference.nuts.density import Density

SECONDS_BETWEEN_SAVES = 20  # A fit that samples for less writes nothing, unless it is stopped.
_FOLDERS = ".checkpoint-" + "[0-9a-f]" * 16
_RESULTS: ContextVar[Path | None] = ContextVar("results", default=None)


def digest(*parts: object) -> str:
    """Return the SHA-256 of some values, as they are written in JSON."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=plain).encode()).hexdigest()


def digest_of_data(data: Grid) -> str:
    """Return the SHA-256 of the data, without the notes and other facts that no fit depends on."""
    facts, arrays = pack(data)
    for name in ("notes", "unusable", "reading"):
        facts.pop(name, None)
    return digest(
        facts, *(hashlib.sha256(x.to_numpy().tobytes()).hexdigest() for x in arrays.values())
    )


@contextmanager
def resumable(results: str | os.PathLike[str]) -> Iterator[None]:
    """Let a fit within the block keep a checkpoint in a folder of results, and resume from it.

    The block must also write the results, since its success deletes every checkpoint there.
    """
    token = _RESULTS.set(folder := Path(os.path.expanduser(results)))
    try:
        with interrupts.watched():
            yield
    finally:
        _RESULTS.reset(token)
    clear(folder)


def clear(results: Path) -> None:
    """Delete every checkpoint in a folder of results."""
    for folder in results.glob(_FOLDERS):
        shutil.rmtree(folder, ignore_errors=True)


def checkpoint_files(results: Path) -> list[Path]:
    """List the files of every checkpoint in a folder of results, each checkpoint's in order."""
    return sorted(results.glob(f"{_FOLDERS}/*.npz"))


class Checkpoint:
    """The saved chains of one fit, by the plan of their run. Without a `folder` it keeps nothing.

    Attributes
    ----------
    seed
        The fit's seed, which is that of the stopped fit if there is one to resume.
    notes
        What the fit should say of its resuming.
    """

    def __init__(self, seed: int, folder: Path | None = None) -> None:
        self.seed, self.folder, self.notes = seed, folder, list[str]()
        self._names, self._saved_at = list[str](), time.monotonic()
        self._loaded: dict[tuple[str, int], Chain] = {}
        self._unsaved: dict[tuple[str, int], Chain] = {}
        self._n_saved: dict[tuple[str, int], int] = {}
        if folder:
            try:
                self._load(folder)
            except (OSError, ValueError):
                self._discard("was damaged")

    @classmethod
    def of(cls, seed: int, data: Grid, *facts: object) -> "Checkpoint":
        """Open the checkpoint of the fit that has these data and other facts, if `resumable`."""
        if (results := _RESULTS.get()) is None:
            return cls(seed)
        return cls(seed, results / f".checkpoint-{digest(digest_of_data(data), *facts)[:16]}")

    def verify(self, density: "Density") -> None:
        """Discard the saved chains unless each `belongs_to` this density. Reset the save timer."""
        if not all(chain.belongs_to(density) for chain in self._loaded.values()):
            self._discard("was made with other code or on another kind of processor")
        self._saved_at = time.monotonic()

    def resumed(self, plan: RunPlan, chains: Sequence[Chain]) -> list[Chain]:
        """Return `chains`, each replaced by any state that was saved for it under this plan."""
        found = [self._loaded.pop((repr(plan), chain.number), chain) for chain in chains]
        if found != list(chains):
            made = counted(sum(len(chain.draws) for chain in found), "draw")
            self.notes = [f"The sampling resumed from a stopped run, which had kept {made}."]
        return found

    def update(self, plan: RunPlan, chain: Chain) -> None:
        """Note how far a chain has come, for the next `save`."""
        if self.folder and chain.position.size:
            self._unsaved[repr(plan), chain.number] = chain

    def is_due(self) -> bool:
        """Whether it is time to save."""
        return bool(self.folder) and time.monotonic() - self._saved_at >= SECONDS_BETWEEN_SAVES

    def save(self) -> None:
        """Write what the chains have gained. If that fails, say so and keep no checkpoint."""
        with interrupts.watched(deferred=True):
            while self._unsaved and (folder := self.folder):
                key, chain = self._unsaved.popitem()
                try:
                    self._write(folder, key, chain)
                except OSError as error:
                    logging.getLogger(__name__).warning(
                        "No checkpoint can be kept, so this fit cannot be resumed: %s", error
                    )
                    shutil.rmtree(folder, ignore_errors=True)  # The results will need the room.
                    self.folder = None
        self._saved_at = time.monotonic()

    @contextmanager
    def saved_if_stopped(self) -> Iterator[None]:
        """Save if an error or a signal ends the block, and add a note that says how to go on."""
        try:
            yield
        except BaseException as error:
            self.save()
            if self.folder and self._names:
                error.add_note(
                    "The sampling so far is kept. Run the same command to go on with it."
                )
            raise

    def _write(self, folder: Path, key: tuple[str, int], chain: Chain) -> None:
        """Add a file with a chain's state, and those of its draws that no earlier file has."""
        first, scratch = self._n_saved.get(key, 0), folder / f"{os.urandom(4).hex()}.partial"
        gained = replace(chain, draws=chain.draws[first:], statistics=chain.statistics[first:])
        folder.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            np.savez(file, plan=key[0], seed=self.seed, **vars(gained))
            file.flush()
            os.fsync(file.fileno())
        self._names.append(scratch.replace(folder / self._name_for(scratch)).name)
        self._n_saved[key] = len(chain.draws)

    def _name_for(self, path: Path) -> str:
        """Return the name that the next file must have, if its bytes are those at a path."""
        assert self.folder
        with path.open("rb") as file:
            content = hashlib.file_digest(file, "sha256").hexdigest()
        own = digest(self.folder.name, self._names[-1:], content)
        return f"{len(self._names):06d}-{own[:16]}.npz"

    def _load(self, folder: Path) -> None:
        """Read the saved chains and their seed. Raise ValueError if a file is wrong or missing."""
        parts: dict[tuple[str, int], list[Chain]] = defaultdict(list)
        for path in sorted(folder.glob("*.npz")):
            if path.name != self._name_for(path):
                raise ValueError(path)
            self._names.append(path.name)
            with np.load(path) as file:
                saved: dict[str, Any] = {k: x if x.ndim else x.item() for k, x in file.items()}
            plan, self.seed = saved.pop("plan"), saved.pop("seed")
            parts[plan, saved["number"]].append(Chain(**saved))
        while parts:
            key, own = parts.popitem()
            filled = [part for part in own if len(part.draws)] or own[-1:]
            self._loaded[key] = replace(
                own[-1],
                draws=np.concatenate([part.draws for part in filled]),
                statistics=np.concatenate([part.statistics for part in filled]),
            )
            self._n_saved[key] = len(self._loaded[key].draws)

    def _discard(self, reason: str) -> None:
        """Delete the saved chains, and note that the sampling started afresh, and why."""
        assert self.folder
        shutil.rmtree(self.folder, ignore_errors=True)
        self._names, self._loaded, self._n_saved = [], {}, {}
        self.notes = [f"The checkpoint of a stopped run {reason}, so the sampling started afresh."]
