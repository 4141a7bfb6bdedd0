import json
import subprocess
import sys

# In a process of its own, where no other test has called a kernel.
SCRIPT = """
import importlib, json, pkgutil
import bayestx
from bayestx.cli.main import main
from bayestx.core.dispatch import Kernel

assert main(["compile", "--quiet", "--threads", "1"]) == 0
kernels = set()
for module in pkgutil.walk_packages(bayestx.__path__, "bayestx."):
    if not module.name.endswith("__main__"):
        members = vars(importlib.import_module(module.name)).values()
        kernels |= {member for member in members if isinstance(member, Kernel)}
called = {name for kernel in kernels for name in kernel.py_func.__code__.co_names}
missed = [k.py_func for k in kernels if not k.entries and k.py_func.__name__ not in called]
print(json.dumps([len(kernels), sorted(f"{k.__module__}.{k.__name__}" for k in missed)]))
"""


def test_compile_reaches_every_kernel():
    output = subprocess.run([sys.executable, "-c", SCRIPT], stdout=subprocess.PIPE, check=True)
    count, missed = json.loads(output.stdout)
    assert count > 50
    assert not missed, f"add a job to cli/compile.py that calls these, or delete them: {missed}"
