"""Where compiled kernels are kept, and when they are stale.

numba's own cache watches only the modification time of a kernel's file, so it misses a change to
a kernel or constant imported from another. Its jobs also race to update a shared index. Here each
kernel is one file, written whole and named by a hash of all that went into it.
"""

import hashlib
import logging
import os
import platform
import re
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

import llvmlite.binding

PACKAGE = Path(__file__).resolve().parent.parent
BAKED = PACKAGE / "compiled"  # filled by `bayestx compile --portable`
# With what they import, these set how kernels call each other, and what an entry holds.
COMPILER = [str(PACKAGE / "core" / f"numba_{name}.py") for name in ("pipeline", "private")]
IMPORT = re.compile(rb"^from (bayestx[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# No kernel uses their code or constants, so a change to them leaves every kernel as it is.
NOT_COMPILED = {
    PACKAGE / "core" / f"{name}.py"
    for name in ("dispatch", "errors", "kernel_cache", "pages", "progress", "threads", "workers")
}
X86_64_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse4.1 sse4.2 ssse3 xsave"
CHECKSUM_BYTES = hashlib.sha256().digest_size
KERNELS_BETWEEN_LINES = 20  # some seconds' work

log = logging.getLogger("bayestx")
_compiled = count(1)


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
def _stamp_of(file: str) -> str:
    return source_stamp(Path(file).resolve())


def entry_name(function: Callable[..., Any], variant: Any) -> str:
    """The file of a kernel. `variant` has all else that its code depends on, in its `repr`."""
    ingredients = (
        (_stamp_of(function.__code__.co_filename), function.__code__.co_firstlineno),
        (*map(_stamp_of, COMPILER), llvmlite.__version__, sys.implementation.cache_tag),
        (sys.platform, platform.machine(), variant),
    )
    digest = hashlib.sha256(repr(ingredients).encode()).hexdigest()[:24]
    return f"{function.__module__}.{function.__name__}-{digest}"


def cpu_tag(name: str, features: str) -> str:
    return f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:8]}" if features else name


@cache
def portable_cpus() -> list[str]:
    """LLVM's names of the common CPU levels whose code runs on this machine, best first."""
    if platform.machine() != "x86_64":
        return ["generic"]
    features = llvmlite.binding.get_host_cpu_features()
    modern = all(features.get(name) for name in X86_64_V3.split())
    return ["x86-64-v3", "x86-64"] if modern else ["x86-64"]


def _private_folder() -> Path:
    """In the temporary folder. Entries are code, so one that others could write is refused."""
    folder = Path(tempfile.gettempdir(), f"bayestx-kernels-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(f"{folder} is not private")
    return folder


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def chosen_folder() -> Path:
    """BAYESTX_CACHE, or else the user's cache folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    # With no home folder the ~ stays, and would become a folder of that name.
    default = Path(home if os.path.isabs(home) else os.devnull, "bayestx")
    return Path(os.environ.get("BAYESTX_CACHE") or default).absolute()


@cache
def cache_folder() -> Path | None:
    """Where new kernels go: the chosen folder, else a private temporary one, else nowhere."""
    if _is_writable(chosen_folder()):
        return chosen_folder()
    with suppress(OSError):
        return _private_folder()
    return None


@cache
def announce() -> None:
    """Explain the wait, once a process."""
    if folder := cache_folder():
        log.info("compiling for first use, into %s; `bayestx compile` does it all ahead", folder)
    else:
        log.warning("compiling, with nowhere to keep the result; set BAYESTX_CACHE to a folder")


def count_compiled() -> None:
    """Show that the wait is getting somewhere."""
    if (done := next(_compiled)) % KERNELS_BETWEEN_LINES == 0:
        log.info("%d kernels compiled", done)


def folders_to_read(cpu: str) -> Iterator[Path]:
    if BAKED.is_dir():
        yield from (BAKED / level for level in portable_cpus())
    yield chosen_folder() / cpu
    if (folder := cache_folder()) and folder != chosen_folder():
        yield folder / cpu


def read_entry(path: Path) -> bytes | None:
    """None if it is absent or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, payload = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
    return payload if hashlib.sha256(payload).digest() == checksum else None


def write_entry(path: Path, payload: bytes) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(hashlib.sha256(payload).digest() + payload)
        partial.replace(path)
    except OSError as error:  # a full disk should cost a compilation, not the job
        log.warning("could not keep a compiled kernel in %s: %s", path.parent, error.strerror)
    finally:
        with suppress(OSError):
            partial.unlink()
