"""Every command against a kill, an interrupt, a full disk, and inputs damaged or in the way."""

import resource
import shutil
import signal
import subprocess
import sys
import time

import pytest
from faults import KILLED, contents, in_child, signalled

from bayestx.cli.main import COMMANDS, main

# {0} is a simulated experiment, and {1} a finished run of it.
READS = "-1 {0}/A1_1.fq.gz -2 {0}/A1_2.fq.gz"
LINES = {
    "kmerize": "kmerize --samples {0}/samples.csv",
    "de novo": "buildgraph --kmers {1}/assembly/reads.kmers --samples {0}/samples.csv",
    "guided": "buildgraph --bam {0}/A1.bam --genome {0}/genome.fa",
    "enumerate": "enumerate {1}/assembly/reads.graphs",
    "sample": "sample {1}/assembly/reads.candidates",
    "quantify": "quantify --index {1}/intermediate/transcripts.index --draws 5 "
    f"--transcripts {{1}}/assembly/transcripts.fa {READS}",
    "diffexpr": "diffexpr --samples {0}/samples.csv --quant {1}/quant",
    "evaluate": "evaluate assembly {1}/assembly/transcripts.fa --reference {0}/transcripts.fa",
    "simulate": "simulate --genome {0}/genome.fa --annotation {0}/annotation.gtf --pairs 500 "
    "--replicates 1",
}
MARKS = ("out.json", "out/summary.json", "out/metrics.json")


@pytest.fixture(scope="module")
def folders(small_experiment, tmp_path_factory):
    run = tmp_path_factory.mktemp("run")
    sheet = str(small_experiment / "samples.csv")
    assert main(["run", "--samples", sheet, "--draws", "5", "-o", str(run), "--quiet"]) == 0
    return small_experiment, run


def words(name, folders):
    return [word.format(*folders) for word in LINES[name].split()]


@pytest.fixture(scope="module", params=LINES)
def command(request, folders, tmp_path_factory):
    """A function that runs the command into `folder`/out, and what a clean run leaves there."""

    def run(folder):
        return main([*words(request.param, folders), "-o", str(folder / "out"), "--quiet"])

    clean = tmp_path_factory.mktemp("clean")
    assert run(clean) == 0
    return run, contents(clean)


def test_a_kill_leaves_nothing_half_written_and_a_rerun_gives_the_same_bytes(command, tmp_path):
    run, clean = command
    for moment in (4, 6):
        assert signalled(lambda: run(tmp_path), tmp_path, signal.SIGKILL, moment) == KILLED
        left = contents(tmp_path, hidden=False)
        assert left.items() <= clean.items()
        assert not any(mark in left for mark in MARKS)
    assert run(tmp_path) == 0
    assert contents(tmp_path) == clean


def test_an_interrupt_leaves_nothing(command, tmp_path):
    run, _ = command
    assert signalled(lambda: run(tmp_path), tmp_path, signal.SIGINT, 4) == 130
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("room", ["none", "nearly enough"])
def test_a_full_disk_gives_one_line_and_leaves_nothing(command, tmp_path, capfd, room):
    run, clean = command
    limit = 500 if room == "none" else max(map(len, clean.values())) - 1

    def cramped():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        return run(tmp_path)

    assert in_child(cramped) == 1
    (line,) = (line for line in capfd.readouterr().err.splitlines() if "warning:" not in line)
    assert f"{tmp_path}/out" in line and "free space" in line
    assert not contents(tmp_path)


@pytest.mark.parametrize("name", LINES)
def test_no_input_can_be_the_output(name, folders, capsys):
    before = [contents(folder) for folder in folders]
    arguments = words(name, folders)
    for path in (word for word in arguments if word.startswith("/")):
        assert main([*arguments, "-o", path, "--quiet"]) == 2, path
        assert len(capsys.readouterr().err.splitlines()) == 1
    assert [contents(folder) for folder in folders] == before


DAMAGE = {
    "is damaged": lambda data: data[: len(data) // 2],
    "is damaged:": lambda data: data[:-900] + bytes([data[-900] ^ 1]) + data[-899:],
    "upgrade bayestx": lambda data: data[:20] + b"\x63" + data[21:],
    "'other' file": lambda data: data[:8] + b"other".ljust(12, b"\0") + data[20:],
    "is not a bayestx": lambda data: b"",
}


@pytest.mark.parametrize("message", DAMAGE)
@pytest.mark.parametrize("name", ["de novo", "enumerate", "sample", "quantify"])
def test_a_bad_intermediate_file_is_refused(name, message, folders, tmp_path, capsys):
    arguments = words(name, folders)
    at = next(at for at, word in enumerate(arguments) if word.startswith("/"))
    arguments[at] = shutil.copy(arguments[at], tmp_path / "bad")
    arguments[at].write_bytes(DAMAGE[message](arguments[at].read_bytes()))
    assert main([*map(str, arguments), "-o", str(tmp_path / "out"), "--quiet"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and str(tmp_path / "bad") in line
    assert not (tmp_path / "out").exists()


def test_stale_results_do_not_survive_a_rerun_with_fewer_outputs(folders, tmp_path):
    genes = ["--tx2gene", str(folders[1] / "assembly" / "tx2gene.tsv")]
    for name, fewer in (("quantify", ["--draws", "0"]), ("diffexpr", [])):
        arguments = [*words(name, folders), "--quiet", "-o"]
        reused, fresh = tmp_path / name, tmp_path / f"fresh {name}"
        assert main([*arguments, str(reused), *genes]) == 0
        assert main([*arguments, str(reused), *fewer]) == 0
        assert main([*arguments, str(fresh), *fewer]) == 0
        assert contents(reused) == contents(fresh)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_main_thread_that_is_stuck_in_native_code(tmp_path, number):
    script = f"""
import ctypes, signal, sys, tempfile
from bayestx.cli import main, sample
from bayestx.formats.outputs import output_folder

def never_returns(args):
    with output_folder(args.output) as folder, tempfile.TemporaryDirectory(dir="{tmp_path}"):
        (folder / "half").touch()
        libc, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(256)
        libc.pthread_mutex_init(mutex, None)
        libc.pthread_mutex_lock(mutex)
        print(flush=True)
        libc.pthread_mutex_lock(mutex)

signal.signal(signal.SIGINT, signal.default_int_handler)
sample.execute = never_returns
sys.exit(main.main())
"""
    line = [sys.executable, "-c", script, "sample", "x", "-o", tmp_path / "out"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.1)  # lets it reach the lock; it passes either way
            process.send_signal(number)
            assert process.communicate(timeout=60)[1] == b"sample: error: interrupted\n"
        finally:
            process.kill()
    assert process.returncode == 130 and not list(tmp_path.iterdir())


def test_help_imports_no_numerical_library():
    script = f"""
import contextlib, sys
from bayestx.cli.main import main
for command in {list(COMMANDS)}:
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
sys.exit(sorted({{"numba", "numpy", "scipy"}} & set(sys.modules)) or None)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("usage:") >= len(COMMANDS)
