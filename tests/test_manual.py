"""The commands that the manual shows, in its `sh` blocks."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from bayestx.cli.main import COMMANDS, command_parser, main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
VIEWERS = ("cat", "cut", "head", "ls")
# The later of two options wins, so these make a page's experiment small enough for a quick test.
SMALLER = {"simulate": ["--genes", "8", "--pairs", "1500"]}


def shell_lines(page):
    blocks = re.findall(r"^```(?:sh|bash)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [line for block in blocks for line in block.replace("\\\n", " ").splitlines()]


def our_arguments(line):
    """The arguments of `bayestx` that the line amounts to, if it calls one of our commands."""
    words = line.split()
    if not words or Path(words[0]).name not in ("bayestx", *COMMANDS):
        return None
    words = shlex.split(line, comments=True)
    return words[1:] if Path(words[0]).name == "bayestx" else [Path(words[0]).name, *words[1:]]


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_commands_run_in_order_in_an_empty_folder(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in shell_lines(ROOT / page):
        arguments = our_arguments(line)
        if arguments and arguments[0] != "compile" and "--help" not in arguments:
            assert main([*arguments, *SMALLER.get(arguments[0], [])]) == 0, line
        elif line.startswith(VIEWERS):
            shown = subprocess.run(line, shell=True, capture_output=True, check=True)
            assert shown.stdout and not shown.stderr, line
    assert list(tmp_path.rglob("report.html"))


def test_every_command_in_the_manual_has_valid_options():
    # A line with a variable, a redirection or a synopsis's brackets needs more than a parser.
    lines = [x for page in PAGES for x in shell_lines(page) if not re.search(r"[$<>|&\[…]", x)]
    calls = [call for call in map(our_arguments, lines) if call and "--help" not in call]
    assert len(calls) > 10
    for command, *arguments in calls:
        command_parser(command).parse_args(arguments)


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!\w+:)([^)#\s]+)[^)]*\)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
