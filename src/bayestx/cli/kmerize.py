"""Count the k-mers of reads, for de novo graph building."""

import argparse

from bayestx.cli.options import add_common, add_output, add_reads, add_strandedness, bounded


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reads(parser)
    add_output(parser, "X.kmers", "the counts; their histogram goes to X.kmers.json")
    parser.add_argument(
        "-k", type=bounded(int, 11, 31), default=25, help="k-mer length (default: %(default)s)"
    )
    add_strandedness(parser)
    parser.add_argument(
        "--min-count",
        type=bounded(int, 1),
        default=2,
        metavar="N",
        help="store the k-mers seen this often; the histogram has all (default: %(default)s)",
    )
    parser.add_argument(
        "--memory",
        type=bounded(float, 0.5),
        default=4.0,
        metavar="GB",
        help="peak memory; with too little, the reads are read more than once (default: 4)",
    )
    add_common(parser)


def execute(args: argparse.Namespace) -> None:
    from bayestx.cli.inputs import samples_from_arguments
    from bayestx.kmers.kmerize import kmerize

    kmerize(
        samples_from_arguments(args),
        args.output,
        k=args.k,
        min_count=args.min_count,
        memory=args.memory,
        threads=args.threads,
    )
