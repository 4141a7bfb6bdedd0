"""Score differential-expression calls against the true changes."""

import argparse
from pathlib import Path

from bayestx.cli.options import add_common, add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result", type=Path, help="a table of transcript, log2fc and qvalue, from any method"
    )
    parser.add_argument(
        "--truth", type=Path, required=True, metavar="TSV", help="true changes and counts"
    )
    add_output(parser, "DIR", "the folder for metrics.json, tables and plots")
    add_common(parser, threads=False)


def execute(args: argparse.Namespace) -> None:
    from bayestx.evaluation.diffexpr import evaluate_diffexpr

    evaluate_diffexpr(args.result, args.truth, args.output)
