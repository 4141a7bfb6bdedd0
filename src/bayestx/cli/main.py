"""The entry point of every executable. Expected errors become one line and an exit code here."""

import argparse
import gc
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from errno import EACCES, ENOENT

from bayestx import __version__
from bayestx.cli.interrupts import INTERRUPTED, stop_promptly_on_signals
from bayestx.cli.options import shield_contrasts
from bayestx.core.errors import BayestxError

# Each is a module of this package with `add_arguments(parser)` and `execute(args)`.
COMMANDS = {
    "run": "go from a sample sheet to transcripts, abundances, calls and a report",
    "kmerize": "count the k-mers of reads",
    "buildgraph": "build splicing graphs from reads or from genome alignments",
    "enumerate": "find each graph's candidate transcripts and their evidence",
    "sample": "infer which candidates are expressed, and how much",
    "gather": "join the shards of buildgraph, enumerate or sample",
    "annotate": "find reading frames, proteins and known genes of transcripts",
    "quantify": "estimate transcript abundances with their posterior",
    "diffexpr": "test for differential expression",
    "events": "measure and test splicing events",
    "evaluate": "score an assembly, a quantification or differential-expression calls",
    "simulate": "simulate an experiment with a known truth",
    "compile": "compile every kernel now, so that no later job waits",
    "report": "write the HTML report of a run's folder",
}
BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
# A thread back from a kernel waits this long for one that runs Python; by default, 5 ms.
SWITCH_SECONDS = 1e-4
# By default 700, at which looking for cycles is a tenth of loading numba, and of compiling.
OBJECTS_BETWEEN_COLLECTIONS = 100_000

log = logging.getLogger("bayestx")


def command_parser(command: str, prog: str | None = None) -> argparse.ArgumentParser:
    module = importlib.import_module(f"bayestx.cli.{command}")
    parser = argparse.ArgumentParser(
        prog=prog or f"bayestx {command}", description=module.__doc__, allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"bayestx {__version__}")
    parser.set_defaults(execute=module.execute)
    module.add_arguments(parser)
    return parser


def _choose_command(arguments: Sequence[str]) -> str:
    parser = argparse.ArgumentParser(
        prog="bayestx",
        description="Bayesian RNA-seq analysis. `bayestx COMMAND --help` describes a command.",
        epilog="commands:\n" + "\n".join(f"  {n:<12}{text}" for n, text in COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bayestx {__version__}")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND")
    return str(parser.parse_args(arguments[:1] or ["--help"]).command)


class _Formatter(logging.Formatter):
    def __init__(self, command: str) -> None:
        super().__init__()
        self._command = command

    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return f"{self._command}: {level}{' '.join(record.getMessage().splitlines())}"


def _execute(args: argparse.Namespace) -> int:
    try:
        args.execute(args)
    except KeyboardInterrupt:
        log.error("interrupted")
        return INTERRUPTED
    except Exception as error:
        if args.debug:
            raise
        log.error("%s", _explain(error))
        return error.exit_code if isinstance(error, BayestxError) else 1
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, BayestxError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        where = f"{error.filename}: " if error.filename else ""
        suspect = {ENOENT: "the path", EACCES: "its permissions"}.get(
            error.errno or 0, "the path, its permissions and the free space"
        )
        return f"{where}{error.strerror}; check {suspect}"
    if isinstance(error, MemoryError):
        return "out of memory; give the job more, or use fewer --threads"
    return f"unexpected {type(error).__name__}: {error}; rerun with --debug and report the output"


def main(argv: Sequence[str] | None = None, tool: str | None = None) -> int:
    """Run `bayestx ARGV…`, or with `tool` that executable, and return the exit code."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        # All parallel work runs on our own threads, which --threads counts.
        os.environ.update(dict.fromkeys(BLAS_THREAD_VARIABLES, "1"))
        sys.setswitchinterval(SWITCH_SECONDS)
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        stop_promptly_on_signals()
    command = tool or _choose_command(arguments)
    parser = command_parser(command, tool)
    words = shield_contrasts(arguments if tool else arguments[1:], parser._option_string_actions)
    args = parser.parse_args(words)
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(command))
    log.addHandler(handler)
    log.setLevel(logging.WARNING if args.quiet else logging.INFO)
    try:
        code = _execute(args)
    finally:
        log.removeHandler(handler)
    if argv is None:
        gc.freeze()  # spares the interpreter its last collections
    if code and argv is None:
        # Partial outputs are gone by now; do not wait for kernels still running on workers.
        sys.stderr.flush()
        os._exit(code)
    return code
