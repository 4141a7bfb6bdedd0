"""Command lines in; calls to the library, log lines and an exit code out.

Read `main.py` first. Each command is a module with `add_arguments` and `execute`, which imports
its stage only when it runs, so that `--help` is quick. `options.py` and `inputs.py` are shared.
"""
