"""The enumerate stage: from a .graphs file to a .candidates file."""

import logging
from pathlib import Path
from typing import Any

from bayestx.candidates.evidence import Locus
from bayestx.candidates.library import learn_library
from bayestx.candidates.search import find_candidates
from bayestx.core.batches import batched
from bayestx.core.errors import UsageError
from bayestx.core.progress import progress
from bayestx.core.threads import ordered_map, thread_count
from bayestx.formats import candidates as candidate_format
from bayestx.formats.candidates import Candidates, candidates_to_record, library_to_record
from bayestx.formats.graphs import GraphReader
from bayestx.formats.outputs import output_file, summary_beside, write_summary
from bayestx.formats.records import Record, RecordWriter, pack_record

log = logging.getLogger("bayestx")

GRAPHS_PER_TASK = 16


def enumerate_candidates(
    graphs: Path, output: Path, *, max_candidates: int = 100, threads: int | None = None
) -> dict[str, Any]:
    """Write each graph's candidate transcripts, and return the summary."""
    if max_candidates < 1:
        raise UsageError("--max-candidates must be at least 1")
    graphs, output = Path(graphs), Path(output)
    total = capped = 0
    fragments = 0.0
    with GraphReader(graphs) as reader, output_file(output, [graphs]) as partial:
        library = learn_library(reader.length_counts, reader.graphs())

        def search(records: list[Record]) -> list[tuple[Candidates, bytes]]:
            found = (
                find_candidates(Locus(reader.graph(r), library), max_candidates) for r in records
            )
            return [(each, pack_record(candidates_to_record(each))) for each in found]

        tasks = ordered_map(
            search, batched(reader, GRAPHS_PER_TASK), thread_count(threads), ahead=8
        )
        with open(partial, "wb") as out:
            header = reader.header | {"max_candidates": max_candidates}
            writer = RecordWriter(out, candidate_format.KIND, candidate_format.VERSION, header)
            for done in progress(tasks, "graphs", reader.graph_count, len):
                for candidates, packed in done:
                    writer.write(packed)
                    total += candidates.paths.size - 1
                    capped += candidates.paths.size > max_candidates
                    fragments += float(candidates.graph.counts.sum())
            writer.finish(library_to_record(library, writer.count, reader.length_counts))
    if writer.count:
        log.info("%d candidates in %d graphs; %d reached the limit", total, writer.count, capped)
    else:
        log.warning("%s has no graphs, so there are no candidates", graphs)
    facts = {
        "graphs": writer.count,
        "candidates": total,
        "graphs_at_limit": capped,
        "fragments": round(fragments),
        "mean_fragment_length": round(library.mean_length, 1),
        "positional_slope": library.slope,
        "gc_bias": [library.gc_slope, library.gc_curvature],
        "dispersion": library.dispersion,
        "pre_mrna_ratio": library.noise,
    }
    return write_summary(summary_beside(output), "enumerate", facts)
