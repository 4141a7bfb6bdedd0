"""Score assembled transcripts against known ones."""

import argparse
from pathlib import Path

from bayestx.cli.options import add_common, add_output, bounded


def add_min_length(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--min-length",
        type=bounded(int, 0),
        default=300,
        metavar="N",
        help="ignore shorter sequences of a FASTA assembly (default: %(default)s)",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("assembly", type=Path, help="GTF, GFF3 or FASTA, from any assembler")
    parser.add_argument(
        "--reference",
        type=Path,
        required=True,
        metavar="FILE",
        help="the known transcripts: FASTA for a FASTA assembly, otherwise GTF or GFF3",
    )
    add_output(parser, "DIR", "the folder for metrics.json, tables and plots")
    parser.add_argument(
        "--truth", type=Path, metavar="TSV", help="true counts, which tell what is expressed"
    )
    parser.add_argument(
        "--sample",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="the samples of the truth table that were assembled (default: all)",
    )
    parser.add_argument(
        "--min-fragments",
        type=bounded(int, 1),
        default=20,
        metavar="N",
        help="true fragments that a transcript needs to count toward recall (default: %(default)s)",
    )
    add_min_length(parser)
    add_common(parser)


def execute(args: argparse.Namespace) -> None:
    from bayestx.evaluation.assembly import evaluate_assembly

    evaluate_assembly(
        args.assembly,
        args.reference,
        args.output,
        truth=args.truth,
        samples=args.sample,
        min_fragments=args.min_fragments,
        min_length=args.min_length,
        threads=args.threads,
    )
