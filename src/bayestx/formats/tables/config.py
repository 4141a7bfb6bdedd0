"""YAML settings. Values stay text, so `no`, `001` and `1e3` are not turned into other things."""

import difflib
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import yaml

from bayestx.core.errors import DataError
from bayestx.formats.streams import text_lines
from bayestx.formats.tables.delimited import PADDING, column_key

MAX_CONFIG_CHARACTERS = 100_000  # a hundred times a config that sets everything
UNSET = ("", "~", "null")
SHAPE = "write one `name: value` or `name: [value, value]` on each line"


class ConfigEntry(NamedTuple):
    values: list[str]
    line: int


def _compose(path: Path) -> yaml.Node | None:
    text = ""
    for line in text_lines(path):
        line = "" if line.startswith("```") else line  # pasted from Markdown
        # YAML forbids tabs and no-break spaces where editors and web pages leave them.
        text += line.rstrip(PADDING).replace("\t", "  ").replace(":\xa0", ": ") + "\n"
        if len(text) > MAX_CONFIG_CHARACTERS:
            raise DataError(f"{path} is over {MAX_CONFIG_CHARACTERS:,} characters long; {SHAPE}")
    try:
        return yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark or error.problem_mark
        where = f"{path}, line {mark.line + 1}" if mark else path
        raise DataError(f"{where}: not YAML ({error.problem}); {SHAPE}") from None
    except (yaml.YAMLError, ValueError, OverflowError, RecursionError):
        raise DataError(f"{path} is not YAML; {SHAPE}") from None


def read_config(path: Path, names: Collection[str]) -> dict[str, ConfigEntry]:
    """The settings that have a value. A key may differ from its name in case and punctuation."""
    root = _compose(path)
    if root is None or (isinstance(root, yaml.ScalarNode) and not root.value):
        return {}
    if not isinstance(root, yaml.MappingNode):
        raise DataError(f"{path}, line {root.start_mark.line + 1}: not a list of settings; {SHAPE}")
    known = {column_key(name): name for name in names}
    settings: dict[str, ConfigEntry] = {}
    for key, value in root.value:
        line = key.start_mark.line + 1
        where = f"{path}, line {line}"
        items = value.value if isinstance(value, yaml.SequenceNode) else [value]
        if not all(isinstance(node, yaml.ScalarNode) for node in (key, *items)):
            raise DataError(f"{where}: settings cannot be nested; {SHAPE}")
        name = known.get(column_key(key.value))
        if name is None:
            close = difflib.get_close_matches(key.value, names, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"use {', '.join(names)}"
            raise DataError(f"{where}: there is no setting {key.value!r}; {hint}")
        if name in settings:
            raise DataError(f"{where}: {name} is also set on line {settings[name].line}; keep one")
        values = [node.value.strip(PADDING) for node in items]
        if any("\0" in text for text in values):
            raise DataError(f"{where}: the value holds a NUL; put single quotes round a path")
        unset = isinstance(value, yaml.ScalarNode) and not value.style and values[0] in UNSET
        settings[name] = ConfigEntry([] if unset else values, line)
    return {name: setting for name, setting in settings.items() if setting.values}
