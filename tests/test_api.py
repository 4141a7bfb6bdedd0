"""The public API: it is all documented, its example runs, and nothing released is withdrawn."""

import argparse
import inspect
import json
import re
from pathlib import Path

from bayestx import api
from bayestx.cli.main import COMMANDS, command_parser

PAGE = (Path(__file__).parent.parent / "docs/api.md").read_text()
RELEASED = json.loads((Path(__file__).parent / "stored/interface.json").read_text())


def options_of(parser):
    options = set()
    for action in parser._actions:
        options.update(action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            options |= {f"{n} {o}" for n, sub in action.choices.items() for o in options_of(sub)}
    return options


def parameters_of(name):
    item = getattr(api, name)
    is_error = isinstance(item, type) and issubclass(item, Exception)
    return [] if is_error else list(inspect.signature(item).parameters.values())


def test_every_public_name_is_documented():
    assert [name for name in api.__all__ if f"`{name}" not in PAGE] == []


def test_the_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    assert int(capsys.readouterr().out) > 10


def test_released_functions_still_take_their_arguments():
    for name, released in RELEASED["python"].items():
        parameters = parameters_of(name)
        positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
        assert positional[: len(released["positional"])] == released["positional"], name
        known = {*released["positional"], *released["keywords"]}
        assert known <= {p.name for p in parameters}, name
        assert all(p.name in known or p.default is not p.empty for p in parameters), name


def test_released_options_still_exist():
    for command, options in RELEASED["commands"].items():
        assert command in COMMANDS
        assert set(options) <= options_of(command_parser(command)), command
