"""From a sample sheet to transcripts, abundances, calls and a report. A second run resumes."""

import argparse
from pathlib import Path
from typing import Any

from bayestx.cli import options
from bayestx.cli.options import bounded
from bayestx.cli.sample import MODELS
from bayestx.core.errors import UsageError

NOT_SETTINGS = ("help", "version", "config", "quiet", "debug")
SWITCHES = {"true": True, "yes": True, "false": False, "no": False}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Every option defaults to None, which tells one that was not typed from one that was."""
    add = parser.add_argument
    add("--samples", type=Path, metavar="SHEET", help="a sample sheet, CSV or TSV")
    add("-o", "--output", type=Path, metavar="DIR", help="the folder for all results")
    add("--config", type=Path, metavar="YAML", help="any of these options; typed ones win")
    options.add_strandedness(parser)
    options.add_read_type(parser)

    add = parser.add_argument_group(
        "references (with none, FASTQ is assembled de novo)"
    ).add_argument
    add("--transcripts", type=Path, metavar="FA", help="quantify these, and assemble nothing")
    add("--tx2gene", type=Path, metavar="FILE", help="their genes (default: from FASTA headers)")
    add("--genome", type=Path, metavar="FA", help="that of the BAMs, or of --annotation")
    add("--annotation", type=Path, metavar="GTF", help="with --genome, quantify its transcripts")
    add("--guide", type=Path, metavar="GTF", help="known transcripts, to guide an assembly of BAMs")
    add("--keep-known", action="store_true", help="quantify the guide's unassembled ones too")
    add("--reference", type=Path, metavar="FILE", help="names an assembly (default: the guide)")
    add("--counts", type=Path, nargs="+", metavar="TABLE", help="test these, in the place of reads")
    add("--decoys", type=Path, metavar="GENOME", help="drop reads that fit this genome better")

    group = parser.add_argument_group("assembly (see kmerize, enumerate, sample and annotate)")
    add = group.add_argument
    add("-k", type=bounded(int, 11, 31), help="k-mer length")
    add("--memory", type=bounded(float, 0.5), metavar="GB", help="for counting k-mers")
    add("--assembly-model", choices=MODELS)
    options.add_search(group)
    options.add_reporting(group)
    options.add_genetic_code(group)

    add = parser.add_argument_group("quantification (see quantify)").add_argument
    add("--method", choices=("vb", "gibbs"))
    add("--draws", type=bounded(int, 0), metavar="N", help="posterior draws to write")
    add("--fragment-length", type=float, nargs=2, metavar=("MEAN", "SD"), help="if single-end")

    group = parser.add_argument_group("differential expression (see diffexpr and events)")
    add = group.add_argument
    options.add_question(group)
    add("--min-fold-change", type=bounded(float, 1), metavar="FOLD", help="call only larger ones")
    add("--diffexpr-model", choices=("default", "bitseq"))

    options.add_common(parser, seed=True)
    settings = {a.dest: a for a in parser._actions if a.dest not in NOT_SETTINGS}
    for action in settings.values():
        action.help = action.help and action.help.replace("%(default)s", str(action.default))
    parser.set_defaults(settings=settings, **dict.fromkeys(settings))


def _configured(path: Path, actions: dict[str, argparse.Action]) -> dict[str, Any]:
    """A config file's settings, checked as the same options would be."""
    from bayestx.formats.tables.config import read_config

    found: dict[str, Any] = {}
    for name, (texts, line) in read_config(path, [n.replace("_", "-") for n in actions]).items():
        action = actions[name.replace("-", "_")]
        where = f"{path}, line {line}: {name}"
        if action.nargs == 0:
            if len(texts) != 1 or texts[0].lower() not in SWITCHES:
                raise UsageError(f"{where} takes true or false")
            found[action.dest] = SWITCHES[texts[0].lower()]
            continue
        if action.dest == "contrast" and not len(texts) % 2:
            found[action.dest] = list(zip(texts[::2], texts[1::2], strict=True))
            continue
        if action.nargs != "+" and len(texts) != (action.nargs or 1):
            shape = f"{action.nargs} values, as in [x, y]" if action.nargs else "one value"
            raise UsageError(f"{where} takes {shape}")
        if action.choices and texts[0] not in action.choices:
            raise UsageError(f"{where} is {texts[0]!r}; choose from {', '.join(action.choices)}")
        convert: Any = action.type or str
        try:
            values = [convert(text) for text in texts]
        except (argparse.ArgumentTypeError, ValueError) as error:
            raise UsageError(f"{where}: {error}; correct it") from None
        if convert is Path:
            values = [path.parent / value.expanduser() for value in values]
        found[action.dest] = values if action.nargs else values[0]
    return found


def execute(args: argparse.Namespace) -> None:
    chosen = _configured(args.config, args.settings) if args.config else {}
    chosen |= {name: value for name in args.settings if (value := getattr(args, name)) is not None}
    if not {"samples", "output"} <= set(chosen):
        raise UsageError("give --samples SHEET and -o DIR, here or in the --config file")

    from bayestx.pipeline.run import run

    run(**chosen)
