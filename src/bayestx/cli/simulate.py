"""Simulate a two-condition experiment: a reference, reads, their alignments and the truth."""

import argparse
from pathlib import Path

from bayestx.cli.options import add_common, add_output, bounded


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output(parser, "DIR", "the folder to write")
    group = parser.add_argument_group("reference (invented, unless both files are given)")
    group.add_argument("--genome", type=Path, metavar="FA", help="a genome to use")
    group.add_argument("--annotation", type=Path, metavar="GTF", help="its transcripts")
    group.add_argument(
        "--genes", type=bounded(int, 1), metavar="N", help="genes to invent (default: 200)"
    )
    group.add_argument(
        "--isoforms",
        type=bounded(float, 1, 50),
        metavar="MEAN",
        help="isoforms of an invented gene (default: 4)",
    )
    group = parser.add_argument_group("experiment")
    for flag, kind, default, metavar, text in (
        ("--pairs", bounded(int, 1, 999_999_999), 200_000, "N", "fragments in each sample"),
        ("--long-reads", bounded(int, 0), 0, "N", "Nanopore-like reads in each sample, besides"),
        ("--replicates", bounded(int, 1), 3, "N", "samples in each of conditions A and B"),
        ("--changed", bounded(float, 0, 1), 0.15, "SHARE", "expressed transcripts that differ"),
        ("--read-length", bounded(int, 30, 500), 100, "N", "bases in a read"),
        ("--fragment-length", bounded(float, 50, 2000), 250, "MEAN", "mean fragment length"),
        ("--fragment-sd", bounded(float, 0, 1000), 50, "SD", "its standard deviation"),
        ("--noise", bounded(float, 0, 100), 1, "X", "scales all but mature mRNA; 0 for none"),
        ("--bias", bounded(float, 0, 4), 1, "X", "scales coverage bias; 0 for none"),
        ("--clumping", bounded(float, 0, 1.5), 0, "X", "of fragment ends; real reads have about 1"),
    ):
        text += " (default: %(default)s)"
        group.add_argument(flag, type=kind, default=default, metavar=metavar, help=text)
    group.add_argument("--single-end", action="store_true", help="sequence only read 1")
    group.add_argument(
        "--strandedness",
        choices=("rf", "fr", "none"),
        default="rf",
        help="rf: read 1 is antisense (dUTP); fr: read 1 is sense (default: rf)",
    )
    add_common(parser, seed=True)


def execute(args: argparse.Namespace) -> None:
    from bayestx.simulation.simulate import simulate

    simulate(
        args.output,
        genome=args.genome,
        annotation=args.annotation,
        genes=args.genes,
        isoforms=args.isoforms,
        pairs=args.pairs,
        replicates=args.replicates,
        changed=args.changed,
        read_length=args.read_length,
        fragment_length=args.fragment_length,
        fragment_sd=args.fragment_sd,
        noise=args.noise,
        bias=args.bias,
        clumping=args.clumping,
        single_end=args.single_end,
        long_reads=args.long_reads,
        strandedness=args.strandedness,
        seed=args.seed,
        threads=args.threads,
    )
