"""The one way that this package compiles a loop, and keeps its machine code.

Machine code holds a copy of every kernel and constant that it uses, but numba's own cache watches
only the file that defines it. Here the key also covers all that the file imports from its package.
numba also passes over a folder that it cannot write to. Here such a folder is still read.
"""

import ast
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, ccallback, serialize

from mmodels_pymc import caches

_COST = (
    "compiles it again, which adds about half a minute to a fit. To keep it, set NUMBA_CACHE_DIR "
    "to a folder that lasts."
)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on first use, and run it without the GIL.

    Sums may be reordered so that they vectorise. NaN and infinity keep their meaning, because
    the sampler relies on them to see that it has left the posterior's support.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})(
        function
    )
    compiled._cache = _cache_for(function)
    return compiled


def c_function(
    function: Callable[..., int], signature: numba.core.typing.Signature
) -> ccallback.CFunc:
    """A function for C to call. It has an `address` once its `compile` has run."""
    compiled = ccallback.CFunc(
        function, (signature.args, signature.return_type), {}, {"error_model": "numpy"}
    )
    compiled._cache = _cache_for(function)
    return compiled


class _AnyFolder(caching.InTreeCacheLocator):
    def ensure_cache_path(self) -> None:
        """Leave the choice of a folder to `_Store`."""


class _Impl(caching.CompileResultCacheImpl):
    _locator_classes = (_AnyFolder,)


class _Cache(caching.FunctionCache):
    _impl_class = _Impl


def _cache_for(function: Callable[..., object]) -> caching.FunctionCache | caching.NullCache:
    try:
        found = _Cache(function)
        found._cache_file = _Store(function)
    except (RuntimeError, OSError):  # There is no source to read.
        return caching.NullCache()
    return found


def _folders(function: Callable[..., object]) -> tuple[list[Path], bool]:
    """numba's folders for a function, up to the first writable one, and whether there was one.

    If there was none, the last is a temporary one.
    """
    file, found = function.__code__.co_filename, []
    named = [caching.UserProvidedCacheLocator] if numba.config.CACHE_DIR else []
    for locator in (*named, caching.InTreeCacheLocator, caching.UserWideCacheLocator):
        found.append(Path(locator(function, file).get_cache_path()))
        if caches.is_writable(found[-1]):
            return found, True
    if temporary := caches.temporary():
        found.append(temporary / "numba" / found[-1].name)
    return found, False


class _Store:
    """A checksummed file for each signature. One that is stale or damaged counts as absent."""

    def __init__(self, function: Callable[..., object]) -> None:
        module = function.__module__
        self.folders, self.is_lasting = _folders(function)
        self.name = f"{module.split('.')[-1]}.{function.__name__}.{sys.implementation.cache_tag}"
        self.prefix = f"{self.name}-{_digest(module)[:16]}"
        self.line = function.__code__.co_firstlineno  # Two closures may share a name.

    def _file_name(self, key: object) -> str:
        word = hashlib.sha256(repr((self.line, key)).encode()).hexdigest()[:16]
        return f"{self.prefix}-{word}.nbc"

    def load(self, key: object) -> object:
        for folder in self.folders:
            with suppress(OSError):
                content = (folder / self._file_name(key)).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return pickle.loads(content[32:])
        return None

    def save(self, key: object, code: object) -> None:
        content, folder = serialize.dumps(code), self.folders[-1]
        scratch = folder / f"{self.prefix}-{uuid.uuid4().hex[:16]}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
            scratch.replace(folder / self._file_name(key))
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
        with suppress(OSError):
            for file in folder.glob(f"{self.name}-*"):
                if not file.name.startswith(self.prefix):
                    file.unlink()


@cache
def _digest(module: str) -> str:
    """A checksum of the compiler's version and of all the source that a module can reach."""
    reached, waiting = {}, [module, __name__]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached[name], imported = _source(name)
            waiting += imported
    return hashlib.sha256(repr((numba.__version__, sorted(reached.items()))).encode()).hexdigest()


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A module's source, and the modules of its own package that it imports."""
    root = module.partition(".")[0]
    path = _file(module)
    if path is None:
        raise FileNotFoundError(module)
    source = path.read_bytes()
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    names = _imports(ast.parse(source), package)
    return source, [name for name in names if name.partition(".")[0] == root and _file(name)]


def _file(module: str) -> Path | None:
    root, *rest = module.split(".")
    top = sys.modules[root]
    if not rest:
        return Path(file) if (file := getattr(top, "__file__", None)) else None
    stems = [Path(folder, *rest) for folder in getattr(top, "__path__", ())]
    files = (file for stem in stems for file in (stem / "__init__.py", stem.with_suffix(".py")))
    return next(filter(Path.is_file, files), None)


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """Every name that may be a module imported at run time."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = resolve_name("." * node.level + (node.module or ""), package)
        yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
    elif not isinstance(node, ast.expr):
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            children = list(node.orelse)
        for child in children:
            yield from _imports(child, package)
