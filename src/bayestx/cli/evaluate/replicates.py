"""Measure how far assemblies of replicate samples agree."""

import argparse
from pathlib import Path

from bayestx.cli.evaluate.assembly import add_min_length
from bayestx.cli.options import add_common, add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "assemblies", type=Path, nargs="+", metavar="ASSEMBLY", help="two or more GTF, or FASTA"
    )
    add_output(parser, "DIR", "the folder for metrics.json, tables and plots")
    add_min_length(parser)
    add_common(parser)


def execute(args: argparse.Namespace) -> None:
    from bayestx.evaluation.replicates import evaluate_replicates

    evaluate_replicates(
        args.assemblies, args.output, min_length=args.min_length, threads=args.threads
    )
