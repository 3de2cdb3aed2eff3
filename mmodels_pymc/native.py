"""Compile a loop with numba, and cache its machine code.

numba's own cache (`cache=True`) fails us in three ways. Machine code holds a copy of every kernel
and constant that it uses, but is keyed only on the file that defines it. A damaged file is loaded
without a check. And a read-only folder is not even read. So each module's code is kept in a folder
named for a checksum of all the source that the module imports.
"""

import ast
import hashlib
import inspect
import pickle
import shutil
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, ccallback, serialize
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult
from numba.extending import register_jitable

from mmodels_pymc import caches

# A wrapper for C takes time to compile, and only a `c_function` needs one. A callee that is not
# inlined runs as whichever copy of it was loaded first, and the copies round differently. Then a
# seed would give other draws in the process that compiled them.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": True}
_COST = (
    "compiles it again, which adds several seconds to a fit. To keep it, set NUMBA_CACHE_DIR "
    "to a folder that lasts."
)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on first use, and run it without the GIL.

    Sums may be reordered so that they vectorise. NaN and infinity keep their meaning, because
    the sampler relies on them to see that it has left the posterior's support.
    """
    compiled = numba.njit(nogil=True, fastmath={"reassoc", "contract", "nsz"}, **_OPTIONS)(function)
    compiled._cache = _CodeCache(function)
    return compiled


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Let kernels call a small function, whose code is then written into each of them."""
    return register_jitable(**_OPTIONS)(function)


def c_function(
    function: Callable[..., int], signature: numba.core.typing.Signature
) -> ccallback.CFunc:
    """Compile a function now, or load it from the cache, for C to call at its `address`."""
    compiled = ccallback.CFunc(
        function, (signature.args, signature.return_type), {}, {"error_model": "numpy"}
    )
    compiled._cache = _CodeCache(function)
    compiled.compile()
    return compiled


def has_code(function: Callable[..., object]) -> bool:
    """Whether any function in this one's file was compiled, and kept, since that file changed."""
    return any(any(folder.glob("*.nbc")) for folder in _CodeCache(function).folders)


class _CodeCache(caching.NullCache):
    """A function's machine code: a checksummed file for each signature and kind of processor."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.function, self.folders, self.is_lasting = function, list[Path](), True
        self.prefix = f"{function.__module__}.{sys.implementation.cache_tag}-"
        with suppress(OSError, TypeError):  # With no source to read, nothing is cached.
            name = self.prefix + _source_checksum(function.__module__)
            roots, self.is_lasting = _cache_roots(function)
            self.folders = [root / name for root in roots]

    def _file_name(self, signature: object, context: BaseContext) -> str:
        enclosed = serialize.dumps([cell.cell_contents for cell in self.function.__closure__ or ()])
        key = self.function.__qualname__, enclosed, signature, context.codegen().magic_tuple()
        return f"{self.function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        """Return the cached code for a signature, or None if it is absent or damaged."""
        context.refresh()
        for folder in self.folders:
            with suppress(OSError):
                content = (folder / self._file_name(signature, context)).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return CompileResult._rebuild(context, *pickle.loads(content[32:]))
        return None

    def save_overload(self, signature: object, code: CompileResult) -> None:
        """Write newly compiled code to the last folder, and delete that of older sources."""
        if not self.folders or code.library.has_dynamic_globals:
            return
        content, folder = serialize.dumps(code._reduce()), self.folders[-1]
        scratch = folder / f"{uuid.uuid4().hex[:16]}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
            scratch.replace(folder / self._file_name(signature, code.target_context))
        except OSError as error:
            with suppress(OSError):
                scratch.unlink()
            caches.warn(f"Compiled code cannot be kept ({error.strerror}). Each start {_COST}")
            return
        if not self.is_lasting:
            caches.warn(
                "Neither the installation nor the home folder can be written to, so compiled code "
                f"is kept in the temporary folder. Whenever that is cleared, the next start {_COST}"
            )
        for stale in set(folder.parent.glob(f"{self.prefix}*")) - {folder}:
            shutil.rmtree(stale, ignore_errors=True)


def _cache_roots(function: Callable[..., object]) -> tuple[list[Path], bool]:
    """Return numba's cache folders up to the first writable one, and whether one was writable.

    If none was, the list ends with a temporary folder.
    """
    kinds, roots = ["InTree", "UserWide"], []
    for kind in ["UserProvided", *kinds] if numba.config.CACHE_DIR else kinds:
        name = f"{kind}CacheLocator"  # It begins with an underscore in numba 0.61.
        locator = getattr(caching, name, None) or getattr(caching, f"_{name}")
        roots.append(Path(locator(function, function.__code__.co_filename).get_cache_path()))
        if caches.is_writable(roots[-1]):
            return roots, True
    if temporary := caches.temporary():
        roots.append(temporary / "numba" / roots[-1].name)
    return roots, False


@cache
def _source_checksum(module: str) -> str:
    """Hash numba's version, a module's source, and all that it imports from its own package."""
    sources, waiting = {}, [module, __name__]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name] = Path(inspect.getfile(sys.modules[name])).read_bytes()
            named = _own_imports(name, sys.modules[name].__package__, sources[name])
            waiting += [x for x in named if x in sys.modules]
    key = numba.__version__, sorted(sources.items())
    return hashlib.sha256(repr(key).encode()).hexdigest()[:16]


@cache
def _own_imports(module: str, parent: str | None, source: bytes) -> list[str]:
    """List the dotted names that a module imports from its own package, at its top level.

    Relative imports start from the package `parent`.
    """
    names = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), parent)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return [x for x in names if x.split(".")[0] == module.split(".")[0]]
