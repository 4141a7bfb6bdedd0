"""Find each graph's candidate transcripts: the paths that explain its fragments, and rivals."""

import argparse
from pathlib import Path

from bayestx.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graphs", type=Path, metavar="X.graphs", help="what buildgraph wrote")
    options.add_output(parser, "X.candidates", "the candidates to write")
    parser.add_argument(
        "--max-candidates",
        type=options.bounded(int, 1, 1000),
        default=100,
        metavar="N",
        help="for one graph, besides its pre-mRNA (default: %(default)s)",
    )
    options.add_search(parser)
    options.add_shard(parser, "graphs")
    options.add_common(parser)


def execute(args: argparse.Namespace) -> None:
    from bayestx.assembly.enumeration.stage import enumerate_candidates

    enumerate_candidates(
        args.graphs,
        args.output,
        max_candidates=args.max_candidates,
        search=args.search,
        shard=args.shard,
        threads=args.threads,
    )
