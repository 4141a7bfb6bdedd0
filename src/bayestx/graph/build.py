"""The buildgraph stage: run one of the two front ends and write its graphs."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.errors import UsageError
from bayestx.core.progress import progress
from bayestx.core.threads import thread_count
from bayestx.formats import graphs as graph_format
from bayestx.formats.graphs import MAX_FRAGMENT_LENGTH, Graph, graph_to_record
from bayestx.formats.outputs import output_file, summary_beside, write_summary
from bayestx.formats.records import Record, RecordWriter, pack_record
from bayestx.formats.sheet import Sample, files_of

log = logging.getLogger("bayestx")


def build_graphs(
    samples: Sequence[Sample],
    output: Path,
    *,
    kmers: Path | None = None,
    genome: Path | None = None,
    guide: Path | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Write a .graphs file and return its summary.

    With `kmers` the graphs are built de novo from the samples' reads; without, from their BAMs.
    """
    if kmers and (genome or guide):
        raise UsageError("--genome and --guide are for alignments; leave them out with --kmers")
    if not kmers and not any(sample.bams for sample in samples):
        raise UsageError("reads need --kmers (run kmerize first); for alignments give --bam")
    output, threads = Path(output), thread_count(threads)
    tally: dict[str, Any] = {}
    graphs: Iterator[Graph]
    if kmers:
        from bayestx.graph.denovo.build import denovo_graphs

        graphs = denovo_graphs(samples, kmers, threads=threads, tally=tally)
    else:
        from bayestx.graph.guided.build import guided_graphs

        graphs = guided_graphs(samples, genome=genome, guide=guide, threads=threads, tally=tally)
    header = {
        "samples": [{"name": sample.name, "condition": sample.condition} for sample in samples],
        "guided": not kmers,
        "has_sequence": bool(kmers or genome),
        "has_guide": bool(guide),
    }
    length_counts = np.zeros((len(samples), 2, MAX_FRAGMENT_LENGTH + 1), np.int64)
    in_graphs = np.zeros(len(samples))
    with output_file(output, [*files_of(samples), kmers, genome, guide]) as partial:
        with open(partial, "wb") as out:
            writer = RecordWriter(out, graph_format.KIND, graph_format.VERSION, header)
            for graph in progress(graphs, "graphs"):
                length_counts += graph.length_counts
                in_graphs += graph.counts.sum(axis=0)
                writer.write(pack_record(graph_to_record(graph)))
            writer.finish(Record({"graphs": writer.count}, {"length_counts": length_counts}))
    for sample, fragments in zip(tally["samples"], in_graphs, strict=True):
        sample["fragments_in_graphs"] = round(fragments)
    if writer.count:
        log.info("%s graphs hold %s fragments", f"{writer.count:,}", f"{in_graphs.sum():,.0f}")
    else:
        log.warning("nothing to assemble: no locus has enough reads")
    facts = {"mode": "de novo" if kmers else "guided", "graphs": writer.count, **tally}
    return write_summary(summary_beside(output), "buildgraph", facts)
