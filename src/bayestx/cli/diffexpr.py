"""Test transcripts, genes and isoform usage for a change between conditions."""

import argparse
from pathlib import Path

from bayestx.cli.options import add_common, add_output, add_question, bounded, question_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--samples",
        type=Path,
        required=True,
        metavar="SHEET",
        help="a sample sheet with the columns sample and condition",
    )
    parser.add_argument(
        "--quant",
        type=Path,
        metavar="DIR",
        help="holds DIR/<sample>/ for each sample, from quantify, Salmon or kallisto",
    )
    parser.add_argument(
        "--counts",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="TABLE",
        help="or counts from featureCounts, htseq-count, STAR or a spreadsheet: one table, or a "
        "file for each sample",
    )
    add_output(parser, "OUT", "the folder for the tables")
    parser.add_argument(
        "--tx2gene", type=Path, metavar="FILE", help="also test genes and isoform usage"
    )
    add_question(parser.add_argument_group("what to compare"))
    parser.add_argument(
        "--min-fold-change",
        type=bounded(float, 1),
        default=1.0,
        metavar="FOLD",
        help="call only changes beyond this, up or down; 2 is a doubling (default: any change)",
    )
    parser.add_argument(
        "--model",
        choices=("default", "bitseq"),
        default="default",
        help="bitseq is stage 2 of Glaus et al. 2012 (default: %(default)s)",
    )
    add_common(parser, seed=True)


def execute(args: argparse.Namespace) -> None:
    from bayestx.expression.diffexpr import diffexpr

    diffexpr(
        args.samples,
        args.quant,
        args.output,
        tx2gene=args.tx2gene,
        model=args.model,
        counts=args.counts,
        min_fold_change=args.min_fold_change,
        seed=args.seed,
        threads=args.threads,
        **question_of(args),
    )
