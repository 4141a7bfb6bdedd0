"""Runs code in a child process that meets a fault at a chosen moment."""

import multiprocessing
import os
import signal
import sys
from pathlib import Path

CHANGES = ("os.rename", "os.remove", "os.mkdir")
KILLED = -signal.SIGKILL


def in_child(action):
    """The exit code of a fork that calls `action`. A fork needs no imports or kernels loaded."""
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(action() or 0))
    child.start()
    child.join()
    return child.exitcode


def signalled(action, folder, number, moment):
    """Like `in_child`, with a signal just before the `moment`-th change to anything in `folder`."""

    def watched():
        left = moment

        def hook(event, arguments):
            nonlocal left
            writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if (writes or event in CHANGES) and str(arguments[0]).startswith(str(folder)):
                left -= 1
                if left == 0:
                    signal.raise_signal(number)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.addaudithook(hook)
        return action()

    return in_child(watched)


def contents(folder: Path, hidden=True):
    """Every file's bytes by its relative path."""
    names = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    shown = [n for n in names if hidden or not any(part.startswith(".") for part in n.parts)]
    return {str(name): (folder / name).read_bytes() for name in shown}
