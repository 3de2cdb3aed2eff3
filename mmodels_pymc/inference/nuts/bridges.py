"""Two ways to hand a density to nutpie.

Its public entry point calls back into Python, where chains queue for the GIL. So a tape goes as
the C functions of `callbacks`, through the private interface that nutpie has for PyMC. A change in
that could crash the process, so it is used only in the series of nutpie that it was written for.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from mmodels_pymc.inference.nuts import callbacks
from mmodels_pymc.inference.nuts.density import Density

_KNOWN_SERIES = "0.16."


@dataclass(frozen=True)
class Bridge:
    """A density as nutpie's public interface takes it.

    `reason` says why the private interface could not be used. `origin` is a fixed starting point.
    Through the private interface, up to `threads` share each gradient.
    """

    options: ClassVar[dict[str, bool]] = {"save_warmup": False}
    density: Density
    reason: str = ""
    origin: np.ndarray | None = None
    threads: int = 1

    def start(self, seed: int) -> np.ndarray:
        """Draw a chain's first position. The hyperparameters spread wider than their posterior."""
        if self.origin is not None:
            return self.origin.copy()
        width = np.where(np.arange(self.density.function.n_inputs) < len(self.density.centre), 2, 1)
        return np.random.default_rng(seed).uniform(-width, width)

    def chain(self, store: np.ndarray) -> object:
        """Return a model for `nutpie.sample`, which appends its kept draws to `store`."""

        def record(position: np.ndarray) -> dict[str, np.ndarray]:
            """Record a draw in the store, and return a dummy for nutpie's own trace."""
            callbacks.record(store[: callbacks.RECORD_HEADER].view(np.int32), store, position)
            return {"unused": np.zeros(1)}

        size, evaluator = self.density.function.n_inputs, self.density.evaluator
        outputs = [np.dtype("float64")], [(1,)], ["unused"]
        return from_pyfunc(
            size, evaluator, lambda *_: record, *outputs, make_initial_point_fn=self.start
        )

    def statistics(self, trace: Any, names: Iterable[str], tune: int) -> list[np.ndarray]:
        """Return the named statistics of each draw after the `tune` of warm-up, from a trace."""
        return [trace["sample_stats"][name].to_numpy()[0] for name in names]


@dataclass(frozen=True)
class _NativeBridge(Bridge):
    """A tape as C functions, for nutpie's private interface."""

    options: ClassVar[dict[str, bool]] = {"return_raw_trace": True}

    def chain(self, store: np.ndarray) -> object:
        """Return a model for `nutpie.sample` that calls the log-density as a C function.

        The model appends its kept draws to `store`.
        """
        from nutpie import _lib

        size = self.density.function.n_inputs
        workspace = callbacks.workspace(self.density, self.density.function.linked, self.threads)  # type: ignore[attr-defined]
        log_density, record = (function.address for function in callbacks.compiled())
        one = {"one": 1}
        model = _lib.PyMcModel(
            _lib.LogpFunc(log_density, workspace.ctypes.data, workspace),
            _lib.ExpandFunc(size, 1, record, store.ctypes.data, store),
            _lib.PyVariable.new_variables(
                ["unused"], ["float64"], [(1,)], one, {"unused": ("one",)}
            ),
            *(size, one, {}, self.start, None),
        )
        return _Chain(model, size, _lib.PySampler.from_pymc)

    def statistics(self, trace: Any, names: Iterable[str], tune: int) -> list[np.ndarray]:
        """Return the named statistics of each draw after the warm-up, from a raw Arrow trace."""
        import pyarrow

        batch = pyarrow.record_batch(trace.get_arrow_trace()[1][0])
        return [np.array(batch.column(name))[tune:] for name in names]


@dataclass(frozen=True)
class _Chain:
    """What `nutpie.sample` asks of a compiled model."""

    model: object
    n_dim: int
    sampler_of: Callable[..., object]

    def _make_sampler(
        self, settings: object, init_mean: object, cores: int, *rest: object
    ) -> object:
        """Return nutpie's sampler for this model, for `nutpie.sample`. `init_mean` is unused."""
        return self.sampler_of(settings, cores, self.model, *rest)


def bridge_to(density: Density) -> Bridge:
    """Return the adapter through which nutpie samples a log-density.

    It uses nutpie's private C interface if a short trial works, and else Python callbacks.
    """
    if not hasattr(density.function, "linked"):
        return Bridge(density)
    if not nutpie.__version__.startswith(_KNOWN_SERIES):
        return Bridge(density, f"its version {nutpie.__version__} is one that we do not know")
    bridge = _NativeBridge(density)
    try:  # A run of a few steps, of which nothing is kept.
        header_and_row = np.r_[0, 2**30, 1, 0, np.zeros(density.function.n_inputs)]
        store = header_and_row.astype(np.int32).view(np.float32)
        options = {"draws": 1, "tune": 10, "chains": 1, "maxdepth": 1, "progress_bar": False}
        trace = nutpie.sample(bridge.chain(store), **options, **bridge.options)
        bridge.statistics(trace, ["logp"], 0)
    except (ImportError, AttributeError, TypeError, KeyError) as error:
        return Bridge(density, f"its private interface has changed ({error})")
    except (RuntimeError, ValueError):
        pass  # A fault of the model, which the real run will explain.
    return bridge
