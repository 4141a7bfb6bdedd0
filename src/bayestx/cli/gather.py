"""Join what buildgraph, enumerate or sample wrote with --shard, into what one run would write."""

import argparse
from pathlib import Path

from bayestx.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shards", type=Path, nargs="+", metavar="SHARD", help="all, in any order")
    options.add_output(parser, "OUT", "X.graphs, X.candidates, or the folder of sample")
    options.add_common(parser, threads=False)


def execute(args: argparse.Namespace) -> None:
    from bayestx.pipeline.gather import gather_shards

    gather_shards(args.shards, args.output)
