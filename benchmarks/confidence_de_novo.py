"""Graphs and labels for the de novo confidence map."""

import re
import subprocess

import numpy as np
from confidence_experiments import RECIPES, Reference

from bayestx.core.sequence import N, reverse_complement
from bayestx.formats.sequences.fasta import Genome, write_fasta
from bayestx.formats.tables.annotation import read_annotation, write_gtf
from bayestx.graph.build import build_graphs
from bayestx.kmers.kmerize import kmerize

REALIGN = False
FRAGMENTS_PER_GENE = 400  # of the whole reference; a deeper recipe gets fewer of its genes
# With the harshest recipes in the fit, the map was underconfident on ordinary data.
MAX_NOISE = 3
DE_NOVO_DECAY = 30.0  # firmer than the guided map's, which overfits these few thousand right chains
FLANK = 1000  # an end may run this far into the genome
ANCHOR = 12  # bases that a contig must have beyond the outer junctions
END_SLACK = 25
GAP_REACH = 30  # an aligner may put a gap's error in length this far from it
LONGEST_INDEL = 2  # elsewhere; three bases already make another splice site
SHORTEST_EXON = 25
CONTIG_SHARE, TRANSCRIPT_SHARE = 0.9, 0.8  # the rule of Shi et al. (2021), for single exons


def narrow(work, reference, number):
    """A run of the reference's genes, another for each recipe; None for a recipe of no use."""
    recipe = RECIPES[number]
    if recipe.guide or recipe.samples > 1 or recipe.noise > MAX_NOISE or not reference.genome:
        return None
    transcripts = read_annotation(reference.annotation)
    genes = list(dict.fromkeys(t.gene for t in transcripts))
    size = len(genes) * FRAGMENTS_PER_GENE // (recipe.depth * recipe.samples)
    chosen = set(np.roll(genes, number * len(genes) * 5 // len(RECIPES))[:size])
    part = work / f"{reference.name}-part{number}" / "genes.gtf"
    part.parent.mkdir(parents=True, exist_ok=True)
    write_gtf(part, [t for t in transcripts if t.gene in chosen])
    return Reference(part, reference.genome)


def make_graphs(samples, guide, output):
    kmers = output.with_suffix(".kmers")
    kmerize(samples, kmers, threads=1)
    build_graphs(samples, output, kmers=kmers, threads=1)
    kmers.unlink()


def _flanked(genome, transcript):
    exons = [list(exon) for exon in transcript.exons]
    exons[0][0] = max(0, transcript.start - FLANK)
    exons[-1][1] = min(genome.lengths[transcript.chrom], transcript.end + FLANK)
    bases = np.concatenate([genome.fetch(transcript.chrom, *exon) for exon in exons])
    junctions = np.cumsum([end - start for start, end in exons])[:-1]
    return bases, junctions, transcript.start - exons[0][0]


def _spelled(graph, path):
    return np.concatenate([graph.sequence[graph.starts[s] :][: graph.lengths[s]] for s in path])


def _only_gaps_differ(hit, chain):
    """Whether each long indel is the misjudged length of a gap, and too short to be an exon."""
    bases, at = _spelled(*chain), int(hit[2])
    if hit[4] == "-":
        bases, at = reverse_complement(bases), int(hit[1]) - int(hit[3])
    for size, kind in re.findall(r"(\d+)([MID])", hit[-1]):
        past = at + int(size) * (kind != "D")
        if kind != "M" and int(size) > LONGEST_INDEL:
            in_gap = N in bases[max(0, at - GAP_REACH) : past + GAP_REACH]
            if not in_gap or (kind == "D" and int(size) >= SHORTEST_EXON):
                return False
        at = past
    return True


def label(folder, expressed, chains):
    """Whether each (graph, path) has just the introns of an `expressed` transcript.

    Of several that are the same transcript, all count as right.
    """
    genome = Genome(folder / "genome.fa")
    targets = [_flanked(genome, transcript) for transcript in expressed]
    write_fasta(folder / "expressed.fa", ((str(i), t[0]) for i, t in enumerate(targets)))
    write_fasta(folder / "chains.fa", ((str(i), _spelled(*c)) for i, c in enumerate(chains)))
    command = "minimap2 -t1 -c -k15 -w10 -m100 -s100 -N30 -p0.7 -r500,500".split()
    hits = subprocess.run(
        [*command, folder / "expressed.fa", folder / "chains.fa"],
        capture_output=True,
        check=True,
        text=True,
    ).stdout
    labels = np.zeros(len(chains), bool)
    for hit in (line.split("\t") for line in hits.splitlines()):
        length, start, end, low, high, same = (int(hit[i]) for i in (1, 2, 3, 7, 8, 9))
        (_, junctions, flank), transcript = targets[int(hit[5])], expressed[int(hit[5])]
        if not len(junctions):
            shared = min(high, flank + transcript.length) - max(low, flank, 0)
            right = shared >= max(CONTIG_SHARE * length, TRANSCRIPT_SHARE * transcript.length)
        else:
            right = (
                max(start, length - end) <= END_SLACK
                and low + ANCHOR <= junctions[0]
                and junctions[-1] <= high - ANCHOR
                and _only_gaps_differ(hit, chains[int(hit[0])])
            )
        labels[int(hit[0])] |= right and same >= 0.85 * (end - start)
    return labels
