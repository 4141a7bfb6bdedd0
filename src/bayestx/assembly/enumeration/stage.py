"""The enumerate stage: from a .graphs file to a .candidates file."""

import importlib
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayestx.assembly import SEARCHES
from bayestx.assembly.enumeration.library_fit import learn_breaks, learn_library, unseen_shares
from bayestx.assembly.model.library import LibraryModel
from bayestx.core.errors import UsageError
from bayestx.core.progress import progress
from bayestx.core.threads import thread_count
from bayestx.core.workers import steps_on_workers
from bayestx.formats.outputs import output_file, summary_beside, write_summary
from bayestx.formats.stored import candidates as candidate_format
from bayestx.formats.stored.candidates import (
    Candidates,
    candidates_to_record,
    library_from_record,
    library_to_record,
)
from bayestx.formats.stored.graphs import Graph, GraphReader
from bayestx.formats.stored.records import Record, RecordWriter, pack_record
from bayestx.formats.stored.shards import Shard, Shards, Share, write_shard

log = logging.getLogger("bayestx")

NONE = np.zeros(0)


class Found(NamedTuple):
    frame: bytes
    candidates: int  # the pre-mRNA apart
    fragments: float
    capped: bool


def _packed(record: Record) -> Found:
    count = len(record.arrays["paths_offsets"]) - 2
    fragments = sum(float(record.arrays.get(key, NONE).sum()) for key in ("counts", "long_counts"))
    return Found(pack_record(record), count, fragments, bool(record.facts.get("capped")))


def enumerate_candidates(
    graphs: Path,
    output: Path,
    *,
    max_candidates: int = 100,
    search: str = "default",
    shard: Shard | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Write each graph's candidate transcripts, and return the summary."""
    if max_candidates < 1:
        raise UsageError("--max-candidates must be at least 1")
    if search not in SEARCHES:
        raise UsageError(f"there is no search {search!r}; choose from {', '.join(SEARCHES)}")
    find = importlib.import_module(SEARCHES[search]).find_candidates
    graphs, output = Path(graphs), Path(output)
    with GraphReader(graphs) as reader:
        share = Share(reader, shard)
        unseen = unseen_shares(reader.length_counts, reader.strandedness, reader.paired)
        library = learn_library(reader.length_counts, reader.graphs(), unseen)
        breaks = learn_breaks(reader.graphs()) if reader.has_long_reads else None

        def candidates_in(graph: Graph) -> Candidates:
            if graph.long_reads and breaks is not None:
                graph.long_reads = graph.long_reads._replace(breaks=breaks)
            return find(graph, library, max_candidates)

        steps = reader.record_at, reader.graph, candidates_in, candidates_to_record, _packed
        searched = steps_on_workers(steps, share.offsets, share.sizes, thread_count(threads))
        found = progress(searched, "graphs", len(share))
        header = reader.header | {"max_candidates": max_candidates, "search": search}
        trailer = library_to_record(library, reader.graph_count, reader.length_counts)
        if not shard:
            return _write(output, [graphs], header, found, trailer)
        run = {"input": share.source, "max_candidates": max_candidates, "header": header}
        run["library"] = trailer.facts
        frames = (each.frame for each in found)
        return write_shard(output, [graphs], "enumerate", shard, run, frames, trailer, share.places)


def gather(shards: Shards, output: Path, inputs: Sequence[Path]) -> dict[str, Any]:
    found = map(_packed, shards.records())
    return _write(output, inputs, shards.run["header"], found, shards.trailers[0])


def _write(
    output: Path,
    inputs: Sequence[Path],
    header: dict[str, Any],
    found: Iterable[Found],
    trailer: Record,
) -> dict[str, Any]:
    total = at_limit = cut_short = 0
    fragments = 0.0
    library = LibraryModel(**vars(library_from_record(trailer)))
    with output_file(output, inputs) as partial, open(partial, "wb") as out:
        writer = RecordWriter(out, candidate_format.KIND, candidate_format.VERSION, header)
        for frame, count, held, capped in found:
            writer.write(frame)
            total += count
            at_limit += count >= header["max_candidates"]
            fragments += held
            cut_short += capped
        writer.finish(trailer)
    if writer.count:
        log.info(
            "%d candidates in %d graphs, of which %d reached --max-candidates",
            *(total, writer.count, at_limit),
        )
    else:
        log.warning("%s has no graphs, so there are no candidates", inputs[0])
    if cut_short:
        log.info("the search of %d tangled graphs was capped, and may miss isoforms", cut_short)
    facts = {
        "search": header.get("search", "default"),
        "graphs": writer.count,
        "candidates": total,
        "graphs_at_limit": at_limit,
        "searches_capped": cut_short,
        "fragments": round(fragments),
        "mean_fragment_length": round(library.mean_length, 1),
        "positional_slope": library.slope,
        "gc_bias": [library.gc_slope, library.gc_curvature],
        "dispersion": library.dispersion,
        "pre_mrna_ratio": library.noise,
    }
    return write_summary(summary_beside(output), "enumerate", facts)
