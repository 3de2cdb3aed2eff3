"""The pointwise log-likelihood, from the log-risks and the small random variables."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from threading import Event
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.observations import n_observations
from mmodels_pymc.draws import storage
from mmodels_pymc.draws.lazy import Block, Derived, predictor, predictor_sources, read_block
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.specification import Specification, without_code
from mmodels_pymc.resources import allowed_cores

if TYPE_CHECKING:
    from mmodels_pymc.graph.replay import Replay
    from mmodels_pymc.inference.tape.function import Function, Inputs

_CHUNKS_READ = 64  # A file is laid out by area, so each reading of some draws passes over a chain.
_EVERYTHING = (slice(None),) * 3  # chains, draws and cells


def inputs_of(replay: "Replay") -> "Inputs":
    """Return the inputs, with their shapes, of the graph that recomputes the log-likelihood.

    They are η, η without any custom terms, and then the other variables in order of name.
    """
    values = [replay.eta, replay.stated, *(replay.inputs[x].value for x in sorted(replay.inputs))]
    return {x: x.type.shape for x in values}


class LogLikelihood(Derived):
    """What leave-one-out scores, (chain, draw, cell).

    `extra` has the draws of the inputs of `graph.replay`, and `own` names the terms that a user
    wrote, whose draws stand in for their code.
    """

    def __init__(
        self,
        posterior: Mapping[Any, xr.Variable],
        model: Specification,
        data: Grid,
        extra: dict[str, xr.Variable],
        own: Sequence[str],
    ) -> None:
        sources = {name: posterior[name] for name in (*predictor_sources(model.family), *own)}
        self._like = sources[predictor_sources(model.family)[0]]
        sizes = {dim: self._like.sizes[dim] for dim in ("chain", "draw")}
        super().__init__({**sizes, "cell": n_observations(data)}, sources, extra)
        self.model, self.data, self.own = model, data, own

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "_function"}

    @cached_property
    def _function(self) -> "Function":
        """The function from a draw's η and `extra` to each count's log-likelihood."""
        from mmodels_pymc.graph.replay import replay
        from mmodels_pymc.inference.flat_model import function_of

        found = replay(Design(without_code(self.model), self.data), self.extra)
        inputs = found.inputs if found else {}
        shapes = {name: (*self.shape[:2], *x.value.type.shape) for name, x in inputs.items()}
        if not found or shapes != {name: x.shape for name, x in self.extra.items()}:
            raise InputError(
                "This fit's draws do not match its model, so its log-likelihood cannot be "
                "derived. Restore a copy of the file, or fit again."
            )
        return function_of(inputs_of(found), [found.log_likelihood])[0]

    def is_cheap(self, lengths: list[int]) -> bool:
        """Whether to compute a block alone: if it has under a quarter of the draws, or is empty.

        A few cells take as long as all of them. If the whole would not fit in memory, any smaller
        block is computed alone.
        """
        if 4 * self.size > storage.LARGEST_IN_MEMORY:
            return super().is_cheap(lengths)
        return 4 * lengths[0] * lengths[1] < self.shape[0] * self.shape[1] or not all(lengths)

    def part(self, block: Block) -> np.ndarray:
        """Compute the log-likelihood in a block of chains, draws and cells."""
        return self.by(self._function, 1, block)

    def whole(self) -> np.ndarray:
        """Compute the log-likelihood of every cell in every draw."""
        return self.by(self._function, allowed_cores())

    def by(self, function: "Function", threads: int, block: Block = _EVERYTHING) -> np.ndarray:
        """Compute the log-likelihood in a block by a compiled `function`, and do not cache it."""
        chains, draws, cells = (range(n)[k] for n, k in zip(self.shape, block, strict=True))
        store, stop = storage.allocate((len(chains), len(draws), len(cells))), Event()
        step = max(1, storage.CHUNK // function.n_inputs)

        def fill(n: int) -> None:
            """Write the log-likelihood of the block's nth chain into the store."""
            evaluate = function.evaluator()
            for start in range(0, len(draws), step):
                if stop.is_set():
                    break
                if not (first := start % (step * _CHUNKS_READ)):
                    read = self._inputs(chains[n], draws[start : start + step * _CHUNKS_READ])
                own = [x[first : first + step] for x in read]
                sources = dict(zip(self.sources, own, strict=False))
                eta = predictor(self.model.family, sources)
                stated = eta - sum(sources[name].astype(float) for name in self.own)
                rows = [x.reshape(len(x), -1) for x in (eta, stated, *own[len(sources) :])]
                store[n, start : start + step] = evaluate(np.hstack(rows))[:, block[2]]
                storage.release(store)

        storage.in_threads(fill, range(len(chains)), threads, stop)
        return store

    def _inputs(self, chain: int, draws: range) -> list[np.ndarray]:
        """Read what the log-likelihood is computed from, for some draws of one chain.

        The posterior's variables in `sources` come first, and then those in `extra`.
        """
        chosen = slice(draws.start, draws.stop, draws.step)
        place = dict.fromkeys(map(str, self._like.dims), slice(None))
        place |= {"chain": slice(chain, chain + 1), "draw": chosen}
        extra = (np.asarray(self.extra[name][chain, chosen]) for name in sorted(self.extra))
        return [
            *(read_block(x, place)[0] for x in self.sources.values()),
            *map(storage.read, extra),
        ]
