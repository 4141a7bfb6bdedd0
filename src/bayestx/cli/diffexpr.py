"""Test transcripts, genes and isoform usage for a change between two conditions."""

import argparse
from pathlib import Path

from bayestx.cli.options import add_common, add_output, bounded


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
        required=True,
        metavar="DIR",
        help="holds DIR/<sample>/ for each sample, from quantify or Salmon",
    )
    add_output(parser, "OUT", "the folder for the tables")
    parser.add_argument(
        "--tx2gene", type=Path, metavar="TSV", help="also test genes and isoform usage"
    )
    parser.add_argument(
        "--contrast",
        nargs=2,
        metavar=("B", "A"),
        help="test B over A (default: the sheet's second condition over its first)",
    )
    parser.add_argument(
        "--covariates",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="columns of the sheet to adjust for, such as a donor or a batch",
    )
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
        contrast=args.contrast,
        covariates=args.covariates,
        min_fold_change=args.min_fold_change,
        seed=args.seed,
        threads=args.threads,
    )
