"""Makes Ctrl-C and SIGTERM stop the process promptly, whatever the main thread is doing.

Python raises KeyboardInterrupt only between bytecodes, so a long sort, kernel or compilation delays
it, and one raised inside a callback from LLVM is lost.
"""

import atexit
import logging
import os
import signal
import sys
import threading
import time

INTERRUPTED = 130
GRACE_SECONDS = 0.8  # for the ordinary way out, leaving time to clean up within two seconds

log = logging.getLogger("bayestx")


def _watch(signals: int) -> None:
    while os.read(signals, 1)[0] not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(GRACE_SECONDS)
    try:
        log.error("interrupted")
        atexit._run_exitfuncs()  # these remove unfinished outputs and temporary folders
    finally:
        os._exit(INTERRUPTED)


def _report_unless_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    if lost.exc_type is not KeyboardInterrupt:
        sys.__unraisablehook__(lost)


def stop_promptly_on_signals() -> None:
    sys.unraisablehook = _report_unless_interrupt
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    signal.set_wakeup_fd(write_end)
    threading.Thread(target=_watch, args=(read_end,), daemon=True).start()
