"""The buildgraph stage: run one of the two front ends and write its graphs."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.errors import UsageError
from bayestx.core.progress import progress
from bayestx.core.threads import thread_count
from bayestx.formats.outputs import output_file, summary_beside, write_summary
from bayestx.formats.stored import graphs as graph_format
from bayestx.formats.stored.graphs import MAX_FRAGMENT_LENGTH
from bayestx.formats.stored.records import Record, RecordWriter, pack_record
from bayestx.formats.stored.shards import Shard, Shards, check_shard, digest, write_shard
from bayestx.formats.tables.sheet import Sample, files_of
from bayestx.graph.bundles import Bundle, bundle_of

log = logging.getLogger("bayestx")

FRACTIONAL = ("fragments", "fragments_in_graphs")  # a read with several places counts in part


def _aligned_graphs(
    samples: Sequence[Sample],
    genome: Path | None,
    guide: Path | None,
    threads: int,
    shard: Shard | None,
    tally: dict[str, Any],
) -> Iterator[Bundle]:
    from bayestx.formats.alignments.read_types import holds_long_reads
    from bayestx.graph.guided.build import guided_graphs, open_inputs

    with open_inputs(samples, genome, guide, threads, shard) as inputs:
        long = [
            file
            for sample, own in zip(samples, inputs.files, strict=True)
            for file in own
            if holds_long_reads(file, sample.read_type_of_bam[file.path])
        ]
        if long:
            from bayestx.graph.long_reads.build import long_read_graphs

            yield from long_read_graphs(inputs, long, tally)
        else:
            yield from guided_graphs(
                inputs, tally, lambda placed: bundle_of((x.graph for x in placed), len(samples))
            )


def build_graphs(
    samples: Sequence[Sample],
    output: Path,
    *,
    kmers: Path | None = None,
    genome: Path | None = None,
    guide: Path | None = None,
    shard: Shard | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Write a .graphs file and return its summary.

    With `kmers` the graphs are built de novo from the samples' reads; without, from their BAMs.
    """
    if kmers and (genome or guide):
        raise UsageError("--genome and --guide are for alignments; leave them out with --kmers")
    if not kmers and not any(sample.bams for sample in samples):
        raise UsageError("reads need --kmers (run kmerize first); for alignments give --bam")
    if kmers and shard:
        raise UsageError("de novo graphs need all the reads at once; leave out --shard")
    check_shard(shard)
    output = Path(output)
    threads = thread_count(threads)
    tally: dict[str, Any] = {}
    bundles: Iterator[Bundle]
    if kmers:
        from bayestx.graph.denovo.build import denovo_graphs

        bundles = denovo_graphs(samples, kmers, threads=threads, tally=tally)
    else:
        bundles = _aligned_graphs(samples, genome, guide, threads, shard, tally)
    header = {
        "samples": [{"name": sample.name, "condition": sample.condition} for sample in samples],
        "guided": not kmers,
        "has_sequence": bool(kmers or genome),
        "has_guide": bool(guide),
    }
    length_counts = np.zeros((len(samples), 2, MAX_FRAGMENT_LENGTH + 1), np.int64)
    in_graphs = np.zeros(len(samples))

    def frames() -> Iterator[bytes]:
        for bundle in progress(bundles, "graphs", size=lambda bundle: len(bundle.frames)):
            length_counts[:] += bundle.length_counts
            in_graphs[:] += bundle.fragments
            yield from bundle.frames
        for sample, fragments in zip(tally["samples"], in_graphs.tolist(), strict=True):
            sample["fragments_in_graphs"] = fragments

    account = Record(tally, {"length_counts": length_counts})
    inputs = [*files_of(samples), kmers, genome, guide]
    if not shard:
        return _write(output, inputs, header, frames(), account)
    sizes = [Path(path).stat().st_size for path in inputs if path and Path(path).is_file()]
    settings = {"header": header, "input": digest([sizes, [s.strandedness for s in samples]])}
    return write_shard(output, inputs, "buildgraph", shard, settings, frames(), account)


def _write(
    output: Path,
    inputs: Sequence[Path | None],
    header: dict[str, Any],
    frames: Iterable[bytes],
    account: Record,
) -> dict[str, Any]:
    """`account` holds the tally and the length counts, once the frames are all out."""
    with output_file(output, inputs) as partial, open(partial, "wb") as out:
        writer = RecordWriter(out, graph_format.KIND, graph_format.VERSION, header)
        for frame in frames:
            writer.write(frame)
        samples = account.facts["samples"]
        strandedness = [sample.get("strandedness", "unknown") for sample in samples]
        found = {"graphs": writer.count, "strandedness": strandedness}
        found["paired"] = [sample.get("paired", True) for sample in samples]
        found["has_long_reads"] = any("long_reads" in sample for sample in samples)
        writer.finish(Record(found, account.arrays))
    for sample in samples:  # rounded only now, so that shards add up
        sample |= {key: round(sample[key]) for key in FRACTIONAL if key in sample}
    if writer.count:
        held = sum(sample["fragments_in_graphs"] for sample in samples)
        log.info("%s graphs hold %s fragments", f"{writer.count:,}", f"{held:,}")
    else:
        log.warning("nothing to assemble: no locus has enough reads")
    facts = {"mode": "guided" if header["guided"] else "de novo", "graphs": writer.count}
    return write_summary(summary_beside(output), "buildgraph", facts | account.facts)


def _added(parts: Sequence[Any]) -> Any:
    """The sum of tallies of one shape. Text and flags are the same in each."""
    if isinstance(parts[0], dict):
        return {key: _added([part[key] for part in parts]) for key in parts[0]}
    if isinstance(parts[0], list):
        return [_added(column) for column in zip(*parts, strict=True)]
    return parts[0] if isinstance(parts[0], str | bool) else sum(parts)


def gather(shards: Shards, output: Path, inputs: Sequence[Path]) -> dict[str, Any]:
    facts, arrays = zip(*((t.facts, t.arrays) for t in shards.trailers), strict=True)
    account = Record(_added(facts), _added(arrays))
    return _write(output, inputs, shards.run["header"], map(pack_record, shards.records()), account)
