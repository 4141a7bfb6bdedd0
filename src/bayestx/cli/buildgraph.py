"""Build splicing graphs: de novo from reads and their k-mers, or guided from genome alignments."""

import argparse
from collections import Counter
from pathlib import Path

from bayestx.cli import options
from bayestx.cli.inputs import samples_from_arguments, with_stated_defaults
from bayestx.core.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_reads(parser)
    de_novo = parser.add_argument_group("de novo")
    de_novo.add_argument("--kmers", type=Path, metavar="X.kmers", help="what kmerize wrote")
    guided = parser.add_argument_group("guided (--bam, or --samples with a bam column)")
    guided.add_argument(
        "--bam",
        type=Path,
        nargs="+",
        action="extend",
        metavar="BAM",
        help="coordinate-sorted SAM, BAM or CRAM; each file is a sample",
    )
    guided.add_argument(
        "--genome", type=Path, metavar="FASTA", help="for splice motifs, sequences and CRAM"
    )
    guided.add_argument("--guide", type=Path, metavar="GTF", help="known transcripts, GTF or GFF3")
    options.add_strandedness(parser)
    options.add_read_type(parser)
    options.add_output(parser, "X.graphs", "the graphs to write")
    options.add_shard(parser, "reference sequences (guided)")
    options.add_common(parser)


def _sample_names(paths: list[Path]) -> list[str]:
    """Each file's stem; where stems repeat, as STAR's do, followed by the file's place in line."""
    stems = Counter(path.stem for path in paths)
    return [p.stem if stems[p.stem] == 1 else f"{p.stem}_{i}" for i, p in enumerate(paths, 1)]


def execute(args: argparse.Namespace) -> None:
    from bayestx.formats.outputs import refuse_overwrite
    from bayestx.formats.tables.sheet import Sample
    from bayestx.graph.build import build_graphs

    has_reads = args.first or args.second or args.unpaired or args.samples
    if bool(args.bam) == bool(has_reads):
        raise UsageError("give either --bam, or --samples, or reads with --kmers")
    if args.bam:
        samples = [
            Sample(name, bams=(path,))
            for name, path in zip(_sample_names(args.bam), args.bam, strict=True)
        ]
        samples = with_stated_defaults(samples, args)
    else:
        samples = samples_from_arguments(args)
    refuse_overwrite([args.output], [args.samples])
    build_graphs(
        samples,
        args.output,
        kmers=args.kmers,
        genome=args.genome,
        guide=args.guide,
        shard=args.shard,
        threads=args.threads,
    )
