"""Options that several commands share. Importing this loads neither numpy nor numba."""

import argparse
import math
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from bayestx.assembly import SEARCHES

Number = TypeVar("Number", int, float)


def bounded(kind: type[Number], low: float, high: float = math.inf) -> Callable[[str], Number]:
    """An argparse type for a finite number from `low` to `high`."""

    def parse(text: str) -> Number:
        try:
            value = kind(text)
            if low <= value <= high and math.isfinite(value):
                return value
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        limits = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise argparse.ArgumentTypeError(f"{text!r} is not {noun} {limits}")

    return parse


def add_output(parser: argparse.ArgumentParser, metavar: str, text: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=metavar, help=text)


def add_shard(parser: argparse.ArgumentParser, share: str) -> None:
    def parse(text: str) -> tuple[int, int]:
        try:
            index, count = map(int, text.split("/"))
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not I/N, such as 2/8") from None
        return index, count

    parser.add_argument(
        "--shard",
        type=parse,
        metavar="I/N",
        help=f"do only the Ith of N shares of the {share}; -o is then a file for bayestx gather",
    )


def add_reads(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reads (FASTQ or FASTA, plain or compressed)")
    for flag, name, metavar, text in (
        ("-1", "first", "R1", "first mates; several files are lanes of one sample"),
        ("-2", "second", "R2", "second mates, in the same order"),
        ("-U", "unpaired", "R", "single-end reads, or interleaved pairs"),
    ):
        group.add_argument(
            flag, dest=name, type=Path, nargs="+", action="extend", metavar=metavar, help=text
        )
    group.add_argument("--samples", type=Path, metavar="SHEET", help="a sample sheet, CSV or TSV")


def add_strandedness(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--strandedness",
        choices=("auto", "rf", "fr", "none"),
        default="auto",
        help="rf: read 1 is antisense (dUTP); fr: read 1 is sense (default: auto)",
    )


def add_read_type(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--read-type",
        choices=("auto", "short", "long"),
        default="auto",
        help="of the alignments; long is Nanopore or PacBio (default: auto, told for each file)",
    )


def add_search(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--search",
        choices=SEARCHES,
        default="default",
        help="for candidates; bayesembler lists all paths, and prunes the weakest edges down to "
        "the limit (default: %(default)s)",
    )


def add_reporting(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--min-confidence",
        type=bounded(float, 0, 1),
        metavar="P",
        help="report just the transcripts at least this likely (default: those worth acting on, "
        "and the best explanation of every expressed locus and well-covered intron)",
    )
    parser.add_argument(
        "--prefix",
        default="BTX",
        metavar="TEXT",
        help="of the assembled genes' and transcripts' names (default: %(default)s)",
    )


def add_genetic_code(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--genetic-code",
        type=bounded(int, 1),
        default=1,
        metavar="N",
        help="the number of one of NCBI's tables (default: 1, the standard code)",
    )


def _level(text: str) -> str:
    return text.removeprefix(" ")


def shield_contrasts(arguments: list[str], flags: Collection[str]) -> list[str]:
    """Put a space before a value of --contrast that begins with a dash, such as -dox.

    argparse would take it for an option. `_level` takes the space off again.
    """
    return [
        f" {word}"
        if "--contrast" in arguments[max(at - 2, 0) : at] and word[:1] == "-" and word not in flags
        else word
        for at, word in enumerate(arguments)
    ]


def add_question(parser: argparse._ActionsContainer) -> None:
    add = parser.add_argument
    add(
        "--design",
        metavar="FORMULA",
        help="of the sheet's columns, such as '~ donor + strain * diet' (default: ~ condition)",
    )
    add(
        "--contrast",
        nargs=2,
        type=_level,
        action="append",
        metavar=("B", "A"),
        help="test B over A, each a condition or COLUMN=VALUE,…; may be repeated (default: the "
        "design's interaction, or else the second condition over the first)",
    )
    add("--all-pairs", action="store_true", help="test every pair, and for any difference")
    for flag, metavar, text in (
        ("--test", "TERM", "terms of the design to test, such as condition or strain:diet"),
        ("--covariates", "COLUMN", "without --design, columns to adjust for, such as a batch"),
    ):
        add(flag, nargs="+", action="extend", metavar=metavar, help=text)


def question_of(args: argparse.Namespace) -> dict[str, Any]:
    names = "design", "contrast", "all_pairs", "test", "covariates"
    return {name: value for name in names if (value := getattr(args, name))}


def add_common(parser: argparse.ArgumentParser, threads: bool = True, seed: bool = False) -> None:
    """--quiet and --debug, which every command must add, and the two that most need."""
    group = parser.add_argument_group("general")
    if threads:
        group.add_argument(
            "--threads", type=bounded(int, 1), metavar="N", help="default: all usable CPUs"
        )
    if seed:
        group.add_argument(
            "--seed", type=bounded(int, 0), default=1, metavar="N", help="default: %(default)s"
        )
    group.add_argument("--quiet", action="store_true", help="log only warnings and errors")
    group.add_argument("--debug", action="store_true", help="show a traceback on an error")
