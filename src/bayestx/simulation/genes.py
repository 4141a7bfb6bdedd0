"""Invent a genome and its genes, with roughly a compact mammal's exon and intron sizes."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, offsets_of
from bayestx.core.sequence import encode, reverse_complement
from bayestx.formats.sequences.fasta import Sequences
from bayestx.formats.tables.annotation import Transcript
from bayestx.simulation import coding

Exons = tuple[tuple[int, int], ...]

MIN_EXON = 24
MIN_INTRON = 60
MAX_RETAINED_INTRON = 1500
GENES_PER_CHROMOSOME = 1000
SINGLE_EXON_SHARE = 0.08
PARALOGUE_SHARE = 0.04
ANTISENSE_OVERLAP_SHARE = 0.15  # of neighbours on opposite strands
REPEAT_LENGTH = 290  # one interspersed family, like Alu
REPEAT_DIVERGENCE = 0.1
DONOR, ACCEPTOR = encode("GT").tolist(), encode("AG").tolist()
EVENT_SHARES = {
    "skipped exon": 0.22,
    "extra exon": 0.08,
    "donor": 0.11,
    "acceptor": 0.13,
    "retained intron": 0.08,
    "first exon": 0.13,
    "last exon": 0.07,
    "start inside exon": 0.08,
    "end inside exon": 0.10,
}


@dataclass(frozen=True)
class _Gene:
    """Coordinates and bases run in the direction of transcription, from 0."""

    isoforms: list[Exons]
    bases: Bytes
    frame: coding.ReadingFrame | None


class _Event(NamedTuple):
    """A change to an isoform: its kind, and the coordinates that say where it acts."""

    kind: str
    x: int
    y: int = 0


def _size(rng: np.random.Generator, median: float, spread: float, least: int) -> int:
    return max(least, int(median * math.exp(spread * rng.standard_normal())))


def _random_bases(rng: np.random.Generator, length: int, gc: float) -> Bytes:
    strong = round(128 * gc)
    weak = 128 - strong
    table = np.repeat(np.arange(4, dtype=np.uint8), [weak, strong, strong, weak])
    return table[np.frombuffer(rng.bytes(length), np.uint8)]


def _mutated(rng: np.random.Generator, bases: Bytes, divergence: float) -> Bytes:
    copy = bases.copy()
    sites = rng.integers(len(bases), size=int(divergence * len(bases)))
    copy[sites] = (copy[sites] + rng.integers(1, 4, len(sites))) % 4
    return copy


def _principal_isoform(rng: np.random.Generator) -> Exons:
    if rng.random() < SINGLE_EXON_SHARE:
        return ((0, _size(rng, 1100, 0.5, 400)),)
    exons = [(0, _size(rng, 200, 0.5, 60))]
    for left in range(1 + rng.negative_binomial(2, 0.22), 0, -1):
        start = exons[-1][1] + _size(rng, 800, 1.0, MIN_INTRON + 15)
        size = _size(rng, 125, 0.45, MIN_EXON) if left > 1 else _size(rng, 750, 0.7, 200)
        exons.append((start, start + size))
    return tuple(exons)


def _draw_event(rng: np.random.Generator, exons: Exons) -> _Event:
    kind = list(EVENT_SHARES)[rng.multinomial(1, list(EVENT_SHARES.values())).argmax()]
    place = rng.random()
    if kind in ("first exon", "start inside exon"):
        place = place**3  # other promoters cluster near the first
    elif kind in ("last exon", "end inside exon"):
        place = place**0.5
    index = int(place * (len(exons) - 1))
    (before, donor), (acceptor, after) = exons[index : index + 2]
    shift = _size(rng, 25, 1.0, 3) * (1 if rng.random() < 0.5 else -1)
    if kind == "skipped exon":
        return _Event(kind, acceptor, after)
    if kind in ("donor", "acceptor"):
        site = donor if kind == "donor" else acceptor
        return _Event(kind, site, site + shift)
    if kind == "retained intron":
        return _Event(kind, donor, acceptor if acceptor - donor < MAX_RETAINED_INTRON else donor)
    if kind == "start inside exon":
        return _Event(kind, int(rng.integers(acceptor, after)))
    if kind == "end inside exon":
        return _Event(kind, int(rng.integers(before, donor)) + 1)
    start = int(rng.integers(donor, acceptor))
    return _Event(kind, start, start + _size(rng, 450 if kind == "last exon" else 125, 0.45, 50))


def _apply_event(exons: Exons, event: _Event) -> Exons:
    """An event that does not fit this isoform leaves it as it is, or makes it invalid."""
    kind, x, y = event
    if kind == "skipped exon":
        return tuple(e for i, e in enumerate(exons) if e != (x, y) or i in (0, len(exons) - 1))
    if kind == "extra exon":
        return tuple(sorted((*exons, (x, y))))
    if kind in ("donor", "acceptor"):
        return tuple((y if start == x else start, y if end == x else end) for start, end in exons)
    if kind == "retained intron":
        edges = [edge for exon in exons for edge in exon]
        if x < y and x in edges[1:-1] and y in edges[1:-1]:
            edges = [edge for edge in edges if not x <= edge <= y]
        return tuple(zip(edges[::2], edges[1::2], strict=False))
    if kind == "first exon":
        return ((x, y), *(exon for exon in exons if exon[0] > x))
    if kind == "last exon":
        return (*(exon for exon in exons if exon[0] < x), (x, y))
    if kind == "start inside exon":
        return tuple((max(start, x), end) for start, end in exons if end > x)
    return tuple((start, min(end, x)) for start, end in exons if start < x)


def _introns(exons: Exons) -> Exons:
    return tuple((left[1], right[0]) for left, right in pairwise(exons))


def _motif_bases(exons: Exons) -> list[tuple[int, int]]:
    return [
        pair
        for start, end in _introns(exons)
        for pair in zip((start, start + 1, end - 2, end - 1), DONOR + ACCEPTOR, strict=True)
    ]


def _is_plausible(exons: Exons) -> bool:
    return (
        len(exons) > 1
        and exons[0][0] >= 0
        and sum(end - start for start, end in exons) >= 350
        and all(end - start >= MIN_EXON for start, end in exons)
        and all(end - start >= MIN_INTRON for start, end in _introns(exons))
    )


def _invent_isoforms(rng: np.random.Generator, mean_isoforms: float) -> list[Exons]:
    """Each is an earlier one changed by an event. Events recur, so they come in combinations."""
    isoforms = [_principal_isoform(rng)]
    if len(isoforms[0]) == 1:
        return isoforms
    # Genes with more exons have more isoforms; 8.1 introns is the mean of a spliced gene.
    extra = (mean_isoforms - 1) / (1 - SINGLE_EXON_SHARE) * (len(isoforms[0]) - 1) / 8.1
    wanted = 1 + rng.poisson(extra * rng.gamma(4) / 4)
    chains = {_introns(isoforms[0])}
    motifs = dict(_motif_bases(isoforms[0]))
    events: list[_Event] = []
    for _ in range(20 * (wanted - 1)):
        parent = isoforms[int(rng.random() ** 2 * len(isoforms))]
        reuse = events and rng.random() < 0.3
        event = events[rng.integers(len(events))] if reuse else _draw_event(rng, parent)
        exons = _apply_event(parent, event)
        if not _is_plausible(exons) or _introns(exons) in chains:
            continue
        needed = _motif_bases(exons)
        if all(motifs.get(site, base) == base for site, base in needed):
            motifs.update(needed)
            chains.add(_introns(exons))
            events.append(event)
            isoforms.append(exons)
            if len(isoforms) == wanted:
                break
    return isoforms


def _invent_gene(
    rng: np.random.Generator,
    coding_rng: np.random.Generator,
    mean_isoforms: float,
    repeat: Bytes,
    earlier: list[_Gene],
) -> _Gene:
    if earlier and rng.random() < PARALOGUE_SHARE:
        parent = earlier[rng.integers(len(earlier))]
        isoforms = parent.isoforms
        bases = _mutated(rng, parent.bases, rng.uniform(0.04, 0.15))
        frame = parent.frame
    else:
        isoforms = _invent_isoforms(rng, mean_isoforms)
        length = max(exons[-1][1] for exons in isoforms)
        bases = _random_bases(rng, length, rng.uniform(0.38, 0.6))
        for start, end in (*_introns(isoforms[0]), isoforms[0][-1]):
            if end - start > 3 * REPEAT_LENGTH and rng.random() < 0.2:
                copy = _mutated(rng, repeat, REPEAT_DIVERGENCE)
                at = rng.integers(start, end - REPEAT_LENGTH)
                bases[at : at + len(copy)] = reverse_complement(copy) if at % 2 else copy
        if frame := coding.place_reading_frame(coding_rng, isoforms[0]):
            coding.write_codons(coding_rng, bases, frame)
        coding.write_poly_a_signals(coding_rng, bases, {exons[-1][1] for exons in isoforms})
    motifs = dict(pair for exons in isoforms for pair in _motif_bases(exons))
    for site, base in motifs.items():
        bases[site] = base
    if frame:
        coding.keep_frame_open(coding_rng, bases, frame, set(motifs))
    return _Gene(isoforms, bases, frame)


def _reversed(gene: _Gene) -> _Gene:
    size = len(gene.bases)
    isoforms = [tuple((size - b, size - a) for a, b in exons[::-1]) for exons in gene.isoforms]
    frame = gene.frame and coding.ReadingFrame(*(size - 1 - sites for sites in gene.frame))
    return _Gene(isoforms, reverse_complement(gene.bases), frame)


def _with_cds(
    genome: Sequences, transcripts: list[Transcript], start_sites: dict[str, int]
) -> list[Transcript]:
    """Read from the finished genome, in which a neighbour may have overwritten a gene's end."""
    chromosomes = {name: genome[number] for number, name in enumerate(genome.names)}

    def fetch(chrom: str, start: int, end: int) -> Bytes:
        return chromosomes[chrom][start:end]

    return [
        coding.with_cds(t, t.spliced(fetch), start_sites[t.gene]) if t.gene in start_sites else t
        for t in transcripts
    ]


def invent_genome(
    rng: np.random.Generator, genes: int, mean_isoforms: float
) -> tuple[Sequences, list[Transcript]]:
    coding_rng = rng.spawn(1)[0]  # so that exon structures do not depend on what they code for
    start_sites: dict[str, int] = {}
    repeat = _random_bases(rng, REPEAT_LENGTH, 0.55)
    invented: list[_Gene] = []
    transcripts: list[Transcript] = []
    names: list[str] = []
    pieces = []
    lengths = []
    count = min(genes, max(2, genes // GENES_PER_CHROMOSOME))
    for members in np.array_split(np.arange(1, genes + 1), count):
        names.append(f"chr{len(names) + 1}")
        end = 0
        last_strand = ""
        for number in members:
            invented.append(_invent_gene(rng, coding_rng, mean_isoforms, repeat, invented))
            strand = "+" if rng.random() < 0.5 else "-"
            gene = invented[-1] if strand == "+" else _reversed(invented[-1])
            gap = _size(rng, 2500, 0.9, 200)
            if last_strand not in ("", strand) and rng.random() < ANTISENSE_OVERLAP_SHARE:
                # The shared bases are the neighbour's, so they stop short of our splice sites.
                free = min(exons[0][1] for exons in gene.isoforms)
                gap = -int(rng.integers(min(free, 200)))
            pieces += [_random_bases(rng, max(gap, 0), 0.41), gene.bases[max(-gap, 0) :]]
            start = end + gap
            end = start + len(gene.bases)
            last_strand = strand
            name = f"G{number}"
            if gene.frame:
                start_sites[name] = start + int(gene.frame.codons[0, 0])
            for index, exons in enumerate(gene.isoforms, 1):
                placed = tuple((start + a, start + b) for a, b in exons)
                attributes = {"gene_name": f"Sim{number}"}
                transcripts.append(
                    Transcript(f"{name}.{index}", name, names[-1], strand, placed, attributes)
                )
        pieces.append(_random_bases(rng, 2000, 0.41))
        lengths.append(end + 2000)
    genome = Sequences(names, np.concatenate(pieces), offsets_of(lengths))
    return genome, _with_cds(genome, transcripts, start_sites)
