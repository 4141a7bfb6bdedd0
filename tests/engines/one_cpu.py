"""Run a bayestx command as its executable does, and fail if it worked on more than one thread."""

import os
import sys
import threading
import time

from bayestx.cli.main import main
from bayestx.core.threads import usable_cpus

start = time.monotonic()
assert main() == 0
busy = time.process_time() / (time.monotonic() - start)
foreign = len(os.listdir("/proc/self/task")) - threading.active_count()
print(f"{usable_cpus()} of {os.cpu_count()} CPUs usable, {busy:.2f} busy, {foreign} BLAS threads")
sys.exit(usable_cpus() != 1 or foreign > 0 or busy > 1.1)
