"""Infer which candidates are expressed, with a confidence and an abundance for each."""

import argparse
from pathlib import Path

from bayestx.assembly import MODELS
from bayestx.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "candidates", type=Path, metavar="X.candidates", help="what enumerate wrote"
    )
    options.add_output(parser, "DIR", "the folder for the transcripts' table, GTF and FASTA")
    parser.add_argument(
        "--model", choices=MODELS, default="default", help="bayestx's own, or a published one"
    )
    options.add_reporting(parser)
    options.add_shard(parser, "graphs")
    options.add_common(parser, seed=True)


def execute(args: argparse.Namespace) -> None:
    from bayestx.assembly.sampling.stage import sample_transcripts

    sample_transcripts(
        args.candidates,
        args.output,
        model=args.model,
        min_confidence=args.min_confidence,
        prefix=args.prefix,
        seed=args.seed,
        shard=args.shard,
        threads=args.threads,
    )
