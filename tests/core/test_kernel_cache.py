import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from bayestx.core import dispatch, kernel_cache, threads
from bayestx.core.jit import jit


def double(x):
    return 2 * x


def was_compiled(value=21):
    """Call a fresh kernel, as a new process would."""
    kernel = jit(double)
    assert kernel(value) == 2 * value
    return bool(kernel.dispatcher.stats.cache_misses)


def entries(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESTX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache, "BAKED", tmp_path / "baked")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    kernel_cache.cache_folder.cache_clear()
    yield tmp_path / "cache"
    kernel_cache.cache_folder.cache_clear()


def test_each_signature_is_compiled_and_announced_once(cache, caplog):
    kernel_cache.announce.cache_clear()
    with caplog.at_level(logging.INFO, "bayestx"):
        assert [was_compiled(x) for x in (1, 1, 1.5, 1.5)] == [True, False, True, False]
    assert len(caplog.messages) == 1 and "bayestx compile" in caplog.text


def test_compiling_shows_its_progress(cache, caplog, monkeypatch):
    monkeypatch.setattr(kernel_cache, "KERNELS_BETWEEN_LINES", 2)
    with caplog.at_level(logging.INFO, "bayestx"):
        for value in (1, 1.5, 1j, True):
            was_compiled(value)
    assert sum("kernels compiled" in line for line in caplog.messages) == 2


def test_a_kernel_that_came_from_the_cache_can_be_called_by_a_new_one(cache):
    was_compiled()
    loaded = jit(double)
    assert loaded(1) == 2 and not loaded.dispatcher.stats.cache_misses
    assert numba.njit(lambda x: loaded(x) + 1)(20) == 41


def test_a_damaged_entry_is_replaced(cache):
    was_compiled()
    for entry in entries(cache):
        entry.write_bytes(entry.read_bytes()[:-100])
    assert was_compiled() and not was_compiled()


def test_an_unwritable_cache_falls_back_to_a_private_one(cache):
    cache.touch()  # not even root can make a folder here
    assert was_compiled() and not was_compiled()
    assert kernel_cache.cache_folder().stat().st_mode & 0o777 == 0o700


def test_a_fallback_that_others_can_write_is_not_used(cache):
    cache.touch()
    was_compiled()
    kernel_cache.cache_folder().chmod(0o777)
    kernel_cache.cache_folder.cache_clear()
    assert was_compiled() and kernel_cache.cache_folder() is None


def test_baked_kernels_serve_only_cpus_that_can_run_them(cache):
    was_compiled()
    kernel_cache.BAKED.mkdir()
    baked = entries(cache)[0].parent.rename(kernel_cache.BAKED / kernel_cache.portable_cpus()[-1])
    assert not was_compiled() and not entries(cache)
    baked.rename(kernel_cache.BAKED / "x86-64-v9")
    assert was_compiled()


def test_an_edit_to_an_imported_module_changes_the_stamp(tmp_path, monkeypatch):
    package = tmp_path / "bayestx"
    package.mkdir()
    monkeypatch.setattr(kernel_cache, "PACKAGE", package)
    (package / "kernel.py").write_text("from bayestx import middle\n")
    (package / "middle.py").write_text("from bayestx.constants import LIMIT\n")
    stamps = set()
    for limit in (1, 2, 1):
        (package / "constants.py").write_text(f"LIMIT = {limit}\n")
        kernel_cache.source_stamp.cache_clear()
        kernel_cache._digest_and_imports.cache_clear()
        stamps.add(kernel_cache.source_stamp(package / "kernel.py"))
    assert len(stamps) == 2


def test_jobs_that_start_together_share_one_cache(cache, tmp_path):
    script = tmp_path / "job.py"
    script.write_text(
        "import sys\nfrom bayestx.core.jit import jit\n"
        "@jit\ndef double(x):\n    return 2 * x\n"
        "values = [double(x) for x in (1, 1.5)[:: int(sys.argv[1])]]\n"
        "print(values, len(double.dispatcher.stats.cache_misses))\n"
    )

    def run(*orders):
        commands = ([sys.executable, script, order] for order in orders)
        jobs = [subprocess.Popen(c, stdout=subprocess.PIPE, text=True) for c in commands]
        return [job.communicate()[0] for job in jobs]

    assert [text[:8] for text in run("1", "-1", "1")] == ["[2, 3.0]", "[3.0, 2]", "[2, 3.0]"]
    assert run("1") == ["[2, 3.0] 0\n"] and len(entries(cache)) == 4


def test_a_numba_that_lacks_a_private_interface_still_compiles(cache, tmp_path):
    script = tmp_path / "job.py"
    script.write_text(
        "import numba\ndel numba.core.compiler.CompileResult._rebuild\n"
        "from bayestx.core.jit import jit\n"
        "@jit(internal=True, allocates=False)\ndef double(x):\n    return 2 * x\n"
        "@jit\ndef quadruple(x):\n    return double(double(x))\n"
        "print(quadruple(3), len(quadruple.dispatcher.signatures))\n"
    )
    job = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert job.stdout == "12 1\n" and not entries(cache)
    assert job.stderr.count("compiles afresh") == 1


def test_the_numba_that_we_advise_is_the_locked_one():
    lock = Path(__file__).parents[2] / "requirements.lock"
    assert f"numba=={dispatch.NEWEST_TESTED}." in lock.read_text()


@pytest.mark.parametrize(
    ("membership", "files", "variables", "expected"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000"}, {}, 64),
        ("0::/job/step", {"job/step/cpu.max": "800 100", "job/cpu.max": "250 100"}, {}, 3),
        ("0::/outside/view", {"cpu.max": "50000 100000"}, {}, 1),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, {}, 64),
        ("1:cpu,a:/", {"cpu,a/cpu.cfs_quota_us": "200", "cpu,a/cpu.cfs_period_us": "100"}, {}, 2),
        ("", {}, {"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16"}, 4),
        ("", {}, {"SLURM_CPUS_ON_NODE": "1", "NSLOTS": ""}, 1),
        ("", {}, {"SLURM_CPUS_PER_TASK": "128"}, 64),
    ],
)
def test_usable_cpus(tmp_path, monkeypatch, membership, files, variables, expected):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(threads, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(threads, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "environ", variables)
    assert threads.usable_cpus() == expected
