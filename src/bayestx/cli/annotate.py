"""Find each transcript's reading frame and protein and, with a reference, its known gene."""

import argparse
from pathlib import Path

from bayestx.cli.options import add_common, add_genetic_code, add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, metavar, text in (
        ("--transcripts", "FA", "the transcripts' sequences"),
        ("--gtf", "GTF", "their exons, as GTF or GFF3"),
        ("--genome", "FA", "gives --gtf its sequences, and tells repeats by their lower case"),
        ("--reference", "FILE", "known transcripts: GTF or GFF3, which needs --gtf, or FASTA"),
    ):
        parser.add_argument(flag, type=Path, metavar=metavar, help=text)
    add_output(parser, "DIR", "the folder for the proteins, the GTF and the tables")
    add_genetic_code(parser)
    parser.add_argument(
        "--both-strands",
        action="store_true",
        help="without --gtf, search both strands (default: only if many sequences need it)",
    )
    parser.add_argument(
        "--keep-known",
        action="store_true",
        help="add the transcripts of --reference that --gtf lacks; needs --genome",
    )
    add_common(parser)


def execute(args: argparse.Namespace) -> None:
    from bayestx.annotation.annotate import annotate

    annotate(
        args.output,
        transcripts=args.transcripts,
        gtf=args.gtf,
        genome=args.genome,
        reference=args.reference,
        genetic_code=args.genetic_code,
        both_strands=args.both_strands,
        keep_known=args.keep_known,
        threads=args.threads,
    )
