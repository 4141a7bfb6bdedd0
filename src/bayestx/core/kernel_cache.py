"""Where compiled kernels are kept, and when they are stale.

numba's own cache watches only the modification time of a kernel's file, so it misses a change to
a kernel or constant imported from another. This one hashes the text of all that the file imports.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

PACKAGE = Path(__file__).resolve().parent.parent
IMPORT = re.compile(rb"^from (bayestx[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Their text changes how kernels are stored, never what they compute.
NOT_COMPILED = {PACKAGE / "core" / "kernel_cache.py"}


@cache
def _digest_and_imports(path: Path) -> tuple[bytes, list[Path]]:
    text = path.read_bytes()
    imported = []
    for module, names in IMPORT.findall(text):
        base = PACKAGE.parent.joinpath(*module.decode().split("."))
        imported.append(base.with_suffix(".py"))
        if base.is_dir():
            imported += [base / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return hashlib.sha256(text).digest(), [p for p in imported if p.is_file()]


@cache
def source_stamp(path: Path) -> str:
    """A hash of this file and of every module of the package that it imports, however deep."""
    digests: dict[Path, bytes] = {}
    waiting = [path]
    while waiting:
        current = waiting.pop()
        if current not in digests and current not in NOT_COMPILED:
            digests[current], imported = _digest_and_imports(current)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()


@cache
def cache_folder() -> Path:
    """BAYESTX_CACHE, else the user's cache folder, else a private temporary one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("BAYESTX_CACHE") or Path(home, "bayestx"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="bayestx-"))
    return folder


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], path: str) -> None:
        self._py_file = path
        self._module = function.__module__

    def get_cache_path(self) -> str:
        checked = "-checked" if numba.config.BOUNDSCHECK else ""
        return str(cache_folder() / f"{self._module}-{self.get_source_stamp()[:16]}{checked}")

    def get_source_stamp(self) -> str:
        return source_stamp(Path(self._py_file).resolve())

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> "_Locator":
        return cls(function, path)


class _Store(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]


class KernelCache(caching.FunctionCache):
    _impl_class = _Store
