"""Running commands in tests, and scoring what they assemble."""

import json

from bayestx.cli.main import main
from bayestx.formats.tables.annotation import read_annotation


def call(*arguments):
    assert main([*map(str, arguments), "--debug"]) == 0


def refused(capsys, code, *arguments):
    """The one line of a command that must fail."""
    assert main(list(map(str, arguments))) == code
    return capsys.readouterr().err.splitlines()[-1]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def assemble(folder, *inputs, threads=2, search=(), sample=()):
    """The folder of `sample`. The graphs and candidates are beside it."""
    graphs, candidates = folder / "x.graphs", folder / "x.candidates"
    for command in (
        ["buildgraph", *inputs, "-o", graphs],
        ["enumerate", graphs, "-o", candidates, *search],
        ["sample", candidates, "-o", folder / "out", *sample],
    ):
        call(*command, "--threads", threads, "--quiet")
    return folder / "out"


def chains_in(gtf):
    return {t.introns: t for t in read_annotation(gtf) if t.introns}
