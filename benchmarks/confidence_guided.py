"""Graphs and labels for the guided confidence map."""

import numpy as np

from bayestx.assembly.model.chains import UNSPLICED_OVERLAP
from bayestx.graph.build import build_graphs

REALIGN = True


def make_graphs(samples, guide, output):
    build_graphs(samples, output, guide=guide)


def label(folder, expressed, chains):
    """Whether each (graph, path) is one of the `expressed` transcripts."""
    spliced = {(t.chrom, t.introns) for t in expressed if t.introns}
    plain = [t for t in expressed if not t.introns]
    labels = []
    for graph, path in chains:
        starts, ends = graph.starts[path].tolist(), (graph.starts + graph.lengths)[path].tolist()
        introns = tuple((a, b) for a, b in zip(ends, starts[1:], strict=False) if a != b)
        labels.append(
            (graph.chrom, introns) in spliced
            if introns
            else any(
                min(t.end, ends[-1]) - max(t.start, starts[0])
                >= UNSPLICED_OVERLAP * max(t.length, ends[-1] - starts[0])
                for t in plain
                if t.chrom == graph.chrom
            )
        )
    return np.array(labels, bool)
