"""Whether each chain, given as (graph, path), is a true transcript."""

import re
import subprocess
from collections import defaultdict

import numpy as np

from bayestx.assembly.model.chains import UNSPLICED_OVERLAP
from bayestx.formats.sequences.fasta import write_fasta

WRONG, RIGHT, UNJUDGED = 0, 1, -1
ALIGNED_SHARE = 0.9  # of a contig; with less in one alignment it is a chimera


def exons_of(graph, path):
    starts, ends = graph.starts[path], (graph.starts + graph.lengths)[path]
    apart = np.flatnonzero(ends[:-1] != starts[1:])
    firsts, lasts = starts[np.append(0, apart + 1)], ends[np.append(apart, -1)]
    return graph.chrom, list(zip(firsts.tolist(), lasts.tolist(), strict=True))


def aligned_exons(chains, genome, contigs):
    """Each de novo chain's sequence and exons by minimap2, or None if it does not align whole."""
    spelled = (
        np.concatenate([graph.sequence[graph.starts[s] :][: graph.lengths[s]] for s in path])
        for graph, path in chains
    )
    write_fasta(contigs, ((str(number), bases) for number, bases in enumerate(spelled)))
    command = ["minimap2", "-t1", "-cx", "splice:hq", "-ub", "--secondary=no", genome, contigs]
    hits = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    contigs.unlink()
    placed = [None] * len(chains)
    for hit in (line.split("\t") for line in hits.splitlines()):
        if int(hit[3]) - int(hit[2]) < ALIGNED_SHARE * int(hit[1]):
            continue
        exons = [[int(hit[7]), int(hit[7])]]
        for size, kind in re.findall(r"(\d+)([MDN])", hit[-1]):
            if kind == "N":
                exons.append([exons[-1][1] + int(size)] * 2)
            else:
                exons[-1][1] += int(size)
        placed[int(hit[0])] = hit[5], exons
    return placed


def without_repeats(placed, ranks):
    """Of the contigs that have one intron chain, only that of lowest rank keeps its place."""
    kept = list(placed)
    seen = set()
    for row in np.argsort(ranks, kind="stable"):
        if placed[row] and len(exons := placed[row][1]) > 1:
            chain = placed[row][0], tuple(np.ravel(exons)[1:-1].tolist())
            if chain in seen:
                kept[row] = None
            seen.add(chain)
    return kept


def label(placed, transcripts, is_complete):
    """Unless the annotation `is_complete`, what lies outside its span is UNJUDGED."""
    spliced = {(t.chrom, t.introns) for t in transcripts if t.introns}
    plain = defaultdict(list)
    spans = defaultdict(lambda: [np.inf, 0])
    for t in transcripts:
        spans[t.chrom] = [min(spans[t.chrom][0], t.start), max(spans[t.chrom][1], t.end)]
        if not t.introns:
            plain[t.chrom].append(t)
    labels = np.full(len(placed), WRONG, np.int8)
    for row, (chrom, exons) in ((row, each) for row, each in enumerate(placed) if each):
        start, end = exons[0][0], exons[-1][1]
        introns = tuple((a[1], b[0]) for a, b in zip(exons, exons[1:], strict=False))
        low, high = (introns[0][0], introns[-1][1]) if introns else (start, end)
        if not is_complete and not spans[chrom][0] <= low <= high <= spans[chrom][1]:
            labels[row] = UNJUDGED
        elif introns:
            labels[row] = (chrom, introns) in spliced
        else:
            labels[row] = any(
                min(t.end, end) - max(t.start, start)
                >= UNSPLICED_OVERLAP * max(t.length, end - start)
                for t in plain[chrom]
            )
    return labels
