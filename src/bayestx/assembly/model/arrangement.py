"""Kernels that put a graph's classes in the order that the likelihood needs."""

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graphs import NO_PATH


@jit
def sort_classes(reads: Paths, classes: Array, counts: Array, segments: int) -> tuple[Array, ...]:
    """By first segment: the classes, their counts, those summed over the samples, that segment,
    and where each segment's classes begin."""
    first_class = np.zeros(segments + 2, np.int64)
    for row in range(len(classes)):
        first_class[reads.segments[reads.offsets[classes[row, 0]]] + 2] += 1
    for segment in range(segments):
        first_class[segment + 2] += first_class[segment + 1]
    new_classes, new_counts = np.empty_like(classes), np.empty_like(counts)
    pooled, heads = np.zeros(len(classes)), np.zeros(len(classes), np.int64)
    for row in range(len(classes)):
        head = reads.segments[reads.offsets[classes[row, 0]]]
        to = first_class[head + 1]
        first_class[head + 1], heads[to] = to + 1, head
        for column in range(3):
            new_classes[to, column] = classes[row, column]
        for sample in range(counts.shape[1]):
            new_counts[to, sample] = counts[row, sample]
            pooled[to] += counts[row, sample]
    return new_classes, new_counts, pooled, heads, first_class[:-1]


@jit
def find_cells(reads: Paths, classes: Array, first_class: Array) -> tuple[Array, ...]:
    """Each class's cell and column; each cell's last segment; each segment's first cell."""
    size, segments = len(classes), len(first_class) - 1
    cell_of, columns = np.zeros(size, np.int64), np.zeros(size, np.int64)
    tails, first_cell = np.zeros(size, np.int64), np.zeros(segments + 1, np.int64)
    latest, cells = np.full(segments, -1), 0
    for head in range(segments):
        for row in range(first_class[head], first_class[head + 1]):
            last_read = classes[row, 0] if classes[row, 1] == NO_PATH else classes[row, 1]
            tail = reads.segments[reads.offsets[last_read + 1] - 1]
            if latest[tail] < first_cell[head]:
                latest[tail], tails[cells] = cells, tail
                cells += 1
            cell_of[row], columns[row] = latest[tail], row + first_cell[head] + head
        first_cell[head + 1] = cells
    return cell_of, columns, tails[:cells], first_cell
