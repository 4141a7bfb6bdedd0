"""Write one offline HTML report of a run, and its summaries for MultiQC."""

import argparse
from pathlib import Path

from bayestx.cli.options import add_common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=Path,
        metavar="DIR",
        help="a run's folder, or one with some of its subfolders",
    )
    parser.add_argument(
        "--samples", type=Path, metavar="SHEET", help="gives the samples' order and conditions"
    )
    parser.add_argument(
        "--transcripts",
        type=Path,
        metavar="FA",
        help="what was quantified, to draw isoforms where DIR has no assembly or GTF",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="the folder for report.html and multiqc/ (default: DIR)",
    )
    add_common(parser, threads=False)


def execute(args: argparse.Namespace) -> None:
    from bayestx.report.build import write_report

    write_report(args.folder, args.samples, args.output, transcripts=args.transcripts)
