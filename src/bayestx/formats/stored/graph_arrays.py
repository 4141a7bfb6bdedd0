"""A graph as kernels take it, and the check that they can safely index with it."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float32s, Int8s, Int32s, Int64s, as_int
from bayestx.core.jit import jit
from bayestx.core.ragged import NO_PATHS, Paths

NO_PATH = -1
LARGEST = 1e39  # beyond any finite float32
PARTS = (
    "",
    "segments",
    "sequence",
    "edges",
    "paths",
    "classes",
    "counts",
    "long reads",
    "evidence",
)
SOUND, SEGMENTS, SEQUENCE, EDGES, PATHS, CLASSES, COUNTS, LONG_READS, EVIDENCE = range(len(PARTS))


class LongClasses(NamedTuple):
    """A graph's long reads. A class is those with one path, strand and kind of ends."""

    paths: Paths  # [classes]
    censored: Int8s  # [classes, 2]: 1 if an artefact may have made the left, the right end
    strands: Int8s  # [classes]: +1, -1, or 0 if unknown
    counts: Float32s  # [classes, samples]
    sites: Float32s  # [segments, 2]: evidence (nats) of a pile of ends at the left, the right edge
    breaks: Float32s  # [2]: 5' and 3' truncations a base, which `enumerate` learns; zero before


NO_LONG_CLASSES = LongClasses(
    NO_PATHS,
    np.empty((0, 2), np.int8),
    np.empty(0, np.int8),
    np.empty((0, 0), np.float32),
    np.empty((0, 2), np.float32),
    np.zeros(2, np.float32),
)


class GraphArrays(NamedTuple):
    """The fields of these names in `Graph`, with none left out."""

    starts: Int64s
    lengths: Int64s
    sequence: Bytes
    edges: Int32s
    edge_strands: Int8s
    steps: Float32s
    gc: Float32s
    reads: Paths
    classes: Int32s
    counts: Float32s
    intronic: Float32s
    known: Paths
    long_reads: LongClasses
    junction_evidence: Float32s
    end_evidence: Float32s
    sign: int  # +1 or -1 if the graph has a strand, else 0
    guided: bool


@jit(allocates=False)
def are_paths(offsets: Int64s, steps: Int32s, segments: int, empty: int) -> bool:
    """Whether all the steps are in paths that ascend, of which just the first `empty` have none."""
    if len(offsets) <= empty or offsets[0] != 0 or offsets[-1] != len(steps):
        return False
    for path in range(len(offsets) - 1):
        first, past = offsets[path], offsets[path + 1]
        before = -1
        if not first <= past <= len(steps) or (first == past) != (path < empty):
            return False
        for at in range(first, past):
            if not before < steps[at] < segments:
                return False
            before = steps[at]
    return True


@jit(internal=True, allocates=False)
def _all_between(values: Float32s | Int8s | Bytes, low: float, high: float) -> bool:
    sound = True
    for value in values.flat:
        sound &= bool(low <= value < high)
    return sound


@jit(internal=True, allocates=False)
def _has_segments(graph: GraphArrays) -> bool:
    starts, lengths = graph.starts, graph.lengths
    size = len(lengths)
    if not (len(starts) == len(graph.gc) == len(graph.steps) == size > 0):
        return False
    end = 0
    for at in range(size):
        if not (end <= starts[at] < 2**40 and 0 < lengths[at] < 2**31):
            return False
        end = starts[at] + lengths[at]
    has_steps = graph.steps.shape[1] == 2 and _all_between(graph.steps, 0.0, np.inf)
    return has_steps and _all_between(graph.gc, -1.0, 1.01)


@jit(internal=True, allocates=False)
def _has_sequence(graph: GraphArrays) -> bool:
    bases = 0
    for length in graph.lengths:
        bases += length
    return len(graph.sequence) == bases and _all_between(graph.sequence, 0.0, 5.0)


@jit(internal=True, allocates=False)
def _are_edges(edges: Int32s, strands: Int8s, segments: int) -> bool:
    if len(edges) != len(strands) or edges.shape[1] != 2:
        return False
    before = -1
    for at in range(len(edges)):
        source, target = edges[at, 0], edges[at, 1]
        key = source * segments + target
        if not (0 <= source < target < segments and key > before and -1 <= strands[at] <= 1):
            return False
        before = key
    return True


@jit(internal=True, allocates=False)
def _are_classes(classes: Int32s, reads: int) -> bool:
    if classes.shape[1] != 3:
        return False
    for at in range(len(classes)):
        if not (0 <= classes[at, 0] < reads and NO_PATH <= classes[at, 1] < reads):
            return False
    return True


@jit(internal=True, allocates=False)
def _are_amounts(values: Float32s, rows: int, columns: int) -> bool:
    return len(values) == rows and values.shape[1] == columns and _all_between(values, 0.0, np.inf)


@jit(internal=True, allocates=False)
def _are_long_classes(long: LongClasses, segments: int, samples: int) -> bool:
    size = len(long.paths.offsets) - 1
    sound = are_paths(long.paths.offsets, long.paths.segments, segments, as_int(0))
    sound &= len(long.censored) == len(long.strands) == size > 0
    sound &= long.censored.shape[1] == len(long.breaks) == 2
    sound &= _all_between(long.censored, 0.0, 2.0) & _all_between(long.strands, -1.0, 2.0)
    sound &= _are_amounts(long.counts, size, samples) & _are_amounts(long.sites, segments, 2)
    return sound & _all_between(long.breaks, 0.0, 1.0)


@jit(allocates=False)
def unsound_part(graph: GraphArrays, samples: int, has_long_reads: bool) -> int:
    """A place in PARTS. The shapes of the evidence are the caller's to check."""
    segments = len(graph.lengths)
    if not _has_segments(graph):
        return SEGMENTS
    if (len(graph.sequence) or not graph.guided) and not _has_sequence(graph):
        return SEQUENCE
    if not _are_edges(graph.edges, graph.edge_strands, segments):
        return EDGES
    for paths in graph.reads, graph.known:
        if not are_paths(paths.offsets, paths.segments, segments, as_int(0)):
            return PATHS
    if not _are_classes(graph.classes, len(graph.reads.offsets) - 1):
        return CLASSES
    if not _are_amounts(graph.counts, len(graph.classes), samples):
        return COUNTS
    if len(graph.intronic) != samples or not _all_between(graph.intronic, 0.0, np.inf):
        return COUNTS
    if has_long_reads and not _are_long_classes(graph.long_reads, segments, samples):
        return LONG_READS
    sound = _all_between(graph.junction_evidence, -LARGEST, LARGEST)
    return SOUND if sound and _all_between(graph.end_evidence, -LARGEST, LARGEST) else EVIDENCE
