"""Estimate transcript abundances, with draws from their posterior, in Salmon's layout."""

import argparse
from pathlib import Path

from bayestx.cli import options
from bayestx.cli.inputs import UNNAMED_SAMPLE, samples_from_arguments, with_stated_defaults
from bayestx.core.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--transcripts", type=Path, required=True, metavar="FA", help="transcript sequences")
    add("-o", "--output", type=Path, metavar="DIR", help="with a sheet, DIR/<sample>/ for each")
    options.add_reads(parser)
    add(
        "--bam",
        type=Path,
        nargs="+",
        action="extend",
        metavar="B",
        help="instead of reads: one sample's alignments to the transcripts, in any order",
    )
    add(
        "--genome",
        type=Path,
        metavar="FA",
        help="the BAMs are aligned to this genome: take their reads and place them afresh",
    )
    add(
        "--index",
        type=Path,
        metavar="FILE",
        help="read the index here, or store it if absent; with no reads and no -o, do only that",
    )
    add("--decoys", type=Path, metavar="GENOME", help="drop reads that fit this genome better")
    add("--tx2gene", type=Path, metavar="FILE", help="also write genes and isoform shares")
    options.add_strandedness(parser)
    options.add_read_type(parser)
    add = parser.add_argument_group("model").add_argument
    add(
        "--method",
        choices=("vb", "gibbs"),
        default="vb",
        help="the estimate: variational Bayes, or the mean of longer chains (default: vb)",
    )
    add(
        "--draws",
        type=options.bounded(int, 0),
        default=100,
        metavar="N",
        help="posterior draws to write (default: %(default)s)",
    )
    add(
        "--prior",
        type=float,
        metavar="A",
        help="Dirichlet pseudo-count of each transcript (default: learned; BitSeq's is 1)",
    )
    add(
        "--no-bias",
        dest="bias",
        action="store_false",
        help="take reads as uniform: no bias, no other unevenness, and no unspliced RNA",
    )
    add(
        "--fragment-length",
        type=float,
        nargs=2,
        metavar=("MEAN", "SD"),
        help="for single-end reads; pairs show their own (default: 250 60)",
    )
    options.add_common(parser, seed=True)


def execute(args: argparse.Namespace) -> None:
    from bayestx.formats.tables.sheet import Sample
    from bayestx.quantification.quantify import quantify

    has_reads = args.first or args.second or args.unpaired or args.samples
    if has_reads and args.bam:
        raise UsageError("give either reads or --bam, not both")
    samples = samples_from_arguments(args) if has_reads else []
    if args.bam:
        samples = with_stated_defaults([Sample(UNNAMED_SAMPLE, bams=tuple(args.bam))], args)
    quantify(
        args.transcripts,
        samples,
        args.output,
        per_sample_folders=bool(args.samples),
        index=args.index,
        decoys=args.decoys,
        genome=args.genome,
        tx2gene=args.tx2gene,
        method=args.method,
        draws=args.draws,
        prior=args.prior,
        bias=args.bias,
        fragment_length=tuple(args.fragment_length) if args.fragment_length else None,
        threads=args.threads,
        seed=args.seed,
    )
