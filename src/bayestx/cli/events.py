"""Measure splicing events in each sample, and test them for a change."""

import argparse
from pathlib import Path

from bayestx.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--samples", type=Path, required=True, metavar="SHEET", help="a sample sheet")
    add("--quant", type=Path, required=True, metavar="DIR", help="holds DIR/<sample>/ for each")
    add("--gtf", type=Path, metavar="GTF", help="the quantified transcripts' exons")
    add("--transcripts", type=Path, metavar="FA", help="or, with no genome, their sequences")
    add("--tx2gene", type=Path, metavar="FILE", help="their genes (default: as that file has them)")
    options.add_output(parser, "DIR", "the folder for the tables")
    options.add_question(parser.add_argument_group("what to compare"))
    options.add_common(parser)


def execute(args: argparse.Namespace) -> None:
    from bayestx.annotation.events.stage import splicing_events

    splicing_events(
        args.samples,
        args.quant,
        args.output,
        gtf=args.gtf,
        transcripts=args.transcripts,
        tx2gene=args.tx2gene,
        threads=args.threads,
        **options.question_of(args),
    )
