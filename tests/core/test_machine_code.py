"""Kernels give the same from numba's compiler, from its loader, and with no numba at all."""

import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from bayestx.core.jit import jit
from bayestx.core.machine_code import kinds_of
from bayestx.core.ragged import Paths, paths_from

JOB = """
import json, sys
import numpy as np
from bayestx.core.jit import jit
from bayestx.core.ragged import paths_from, take_paths

@jit
def last_paths(paths, count):
    return take_paths(paths, len(paths.offsets) - 2 - np.zeros(count, np.int64)), np.exp(count)

@jit
def doubled(values):
    return 2 * values[-1]

paths = paths_from([[1, 2], [3, 5, 8]])
taken, power = last_paths(paths, 2)
found = [type(taken).__name__, taken.segments.tolist(), round(power, 3)]
try:
    last_paths(paths, -1)
except ValueError as error:
    found.append(str(error))
had_numba = "numba" in sys.modules
found += [doubled(np.arange(6, dtype=kind)[::step]) for kind, step in json.loads(sys.argv[1])]
print(json.dumps([had_numba, found + last_paths(paths, 1)[0].segments.tolist()]))
"""
FIRST = ["Paths", [3, 5, 8, 3, 5, 8], 7.389, "negative dimensions not allowed"]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere numba always loads the kernels")
def test_a_later_job_needs_no_numba_until_it_meets_new_types(tmp_path):
    (tmp_path / "job.py").write_text(JOB)

    def run(*arrays, **settings):
        command = [sys.executable, tmp_path / "job.py", json.dumps(arrays)]
        variables = os.environ | {"BAYESTX_CACHE": str(tmp_path / "cache"), **settings}
        return json.loads(subprocess.check_output(command, env=variables))

    assert run(("i8", 1)) == [True, [*FIRST, 10, 3, 5, 8]]
    assert run(("i8", 1), ("f8", 1), ("i8", 2)) == [False, [*FIRST, 10, 10.0, 8, 3, 5, 8]]
    assert run(NUMBA_BOUNDSCHECK="0") == [True, [*FIRST, 3, 5, 8]]
    # The caller stays cached, and must find the kernel apart that another process compiles anew.
    for entry in [*tmp_path.rglob("*.bare"), *tmp_path.rglob("*take_paths*")]:
        entry.unlink()
    assert run() == [True, [*FIRST, 3, 5, 8]]


INTERRUPTED = """
import signal, sys
import numpy as np
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths

@jit
def slow(turns):
    state = 1
    for turn in range(turns):
        state = state * state + turn
    return Paths(np.full(1, state), np.zeros(1, np.int32))

slow(1)
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.01)
try:
    while True:
        slow(30_000_000)
except KeyboardInterrupt:
    print("numba" in sys.modules)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere numba always loads the kernels")
def test_an_interrupt_during_a_kernel_is_raised_when_it_returns(tmp_path):
    (tmp_path / "job.py").write_text(INTERRUPTED)
    variables = os.environ | {"BAYESTX_CACHE": str(tmp_path / "cache")}
    for _ in range(2):  # the first compiles
        command = [sys.executable, tmp_path / "job.py"]
        job = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=60)
    assert (job.returncode, job.stdout, job.stderr) == (0, "False\n", "")


def test_values_are_of_one_kind_just_if_numba_gives_them_one_type():
    square = np.zeros((4, 4))
    frozen = square.copy()
    frozen.flags.writeable = False
    values = [square, square[1:], square.T, square[:, :2], square[:1], square[0], frozen]
    values += [square.astype("f4"), 1, -(2**63), 2**63, True, 1.5, np.float32(1), (1, 2), (1, 2.0)]
    values += [paths := paths_from([[1]]), tuple(paths), np.zeros(1, [("a", "f4")])]
    values += [np.zeros(1, [("b", "f4")])]
    for one in values:
        for other in values:
            same_type = numba.typeof(one) == numba.typeof(other)
            assert (kinds_of((one,)) == kinds_of((other,))) == same_type


@jit(internal=True)
def _either(paths, other, turns):
    offsets, segments = paths
    for _ in range(turns):
        paths, other = other, paths
    return Paths(offsets, paths.segments), segments[1:]


@jit
def _made_and_borrowed(paths, turns):
    return _either(Paths(paths.offsets.copy(), paths.segments + paths.segments), paths, turns)


@pytest.mark.parametrize("turns", [0, 1, 2])
def test_borrowed_arrays_outlive_their_kernel_and_are_not_leaked(turns):
    paths = paths_from([[1, 2, 4]])
    held = sys.getrefcount(paths.segments)
    found = [_made_and_borrowed(paths, turns) for _ in range(20)]
    for (offsets, segments), rest in found:
        assert (offsets.tolist(), rest.tolist()) == ([0, 3], [4, 8])
        assert segments.tolist() == ([1, 2, 4] if turns % 2 else [2, 4, 8])
    del found, offsets, segments, rest
    left = sys.getrefcount(paths.segments)
    assert left == held
