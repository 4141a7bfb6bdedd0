"""Turns the options of `options.add_reads` into samples."""

import argparse
from typing import TYPE_CHECKING

from bayestx.core.errors import UsageError

if TYPE_CHECKING:
    from bayestx.formats.tables.sheet import Sample

UNNAMED_SAMPLE = "sample"


def samples_from_arguments(args: argparse.Namespace) -> list["Sample"]:
    """A sheet's samples, or the one of -1, -2 and -U. Options fill the sheet's gaps."""
    from bayestx.formats.outputs import refuse_overwrite
    from bayestx.formats.tables.sheet import Lane, Sample, read_sheet

    first = args.first or []
    second = args.second or []
    unpaired = args.unpaired or []
    if bool(first or second) + bool(unpaired) + bool(args.samples) != 1:
        raise UsageError("give the reads in one way: -1 with -2, or -U, or --samples")
    if len(first) != len(second):
        raise UsageError(
            f"-1 has {len(first)} files and -2 has {len(second)}; give each file its mate, "
            "or use -U for single-end reads and interleaved pairs"
        )
    if args.samples:
        if args.output and args.output.is_file():  # the stages never see the sheet's path
            refuse_overwrite([args.output], [args.samples])
        samples = read_sheet(args.samples)
    else:
        samples = [Sample(UNNAMED_SAMPLE, (*map(Lane, first, second), *map(Lane, unpaired)))]
    return with_stated_defaults(samples, args)


def with_stated_defaults(samples: list["Sample"], args: argparse.Namespace) -> list["Sample"]:
    """Apply --strandedness and --read-type, where the command has them."""
    stated = {name: getattr(args, name, "auto") for name in ("strandedness", "read_type")}
    return [sample.with_defaults(**stated) for sample in samples]
