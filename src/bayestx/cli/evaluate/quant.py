"""Score quantifications against the true counts, and replicates against each other."""

import argparse
from pathlib import Path

from bayestx.cli.options import add_common, add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", type=Path, nargs="+", metavar="QUANT", help="folders of quantify or Salmon")
    add_output(parser, "DIR", "the folder for metrics.json, tables and plots")
    add("--truth", type=Path, metavar="TSV", help="true counts, as `bayestx simulate` writes them")
    add(
        "--sample",
        nargs="+",
        default=[],
        metavar="NAME",
        help="the truth's column for each result (default: its folder's name)",
    )
    add("--tx2gene", type=Path, metavar="TSV", help="default: the truth's genes")
    add_common(parser, threads=False)


def execute(args: argparse.Namespace) -> None:
    from bayestx.evaluation.quant import evaluate_quant

    evaluate_quant(
        args.results, args.output, truth=args.truth, samples=args.sample, tx2gene=args.tx2gene
    )
