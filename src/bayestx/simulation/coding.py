"""Write a reading frame and poly(A) signals into an invented gene, and read each isoform's CDS."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from Bio.Seq import translate

from bayestx.core.arrays import Bytes, Float64s, Int64s
from bayestx.core.sequence import decode, encode
from bayestx.formats.tables.transcript import Interval, Transcript

NONCODING_SHARE = 0.08
FEWEST_CODONS = 60
SHORTEST_TRAILER = 60  # of the 3' UTR, which must hold the poly(A) signal
KOZAK = encode("GCCACC")
KOZAK_MATCH = 0.45  # the chance that a base is made to follow it
SIGNALS = {"AATAAA": 0.75, "ATTAAA": 0.25}
SIGNAL_SHARE = 0.85  # of 3' ends
SIGNAL_DISTANCES = (18, 30)  # from the signal's first base to the end
# Per cent, roughly as in vertebrate proteins.
AMINO_ACID_SHARES = {
    "A": 7.0, "C": 2.3, "D": 4.7, "E": 7.1, "F": 3.7, "G": 6.6, "H": 2.6, "I": 4.3, "K": 5.7,
    "L": 10.0, "M": 2.1, "N": 3.6, "P": 6.3, "Q": 4.8, "R": 5.6, "S": 8.3, "T": 5.4, "V": 6.0,
    "W": 1.2, "Y": 2.7,
}  # fmt: skip
CODONS = np.array(list(product(range(4), repeat=3)), np.uint8)  # [64, 3]
AMINO_ACIDS = np.array([translate(decode(codon)) for codon in CODONS])
IS_STOP = AMINO_ACIDS == "*"
READING_FRAME = re.compile("ATG(?:...)*?(?:TAA|TAG|TGA)")


class ReadingFrame(NamedTuple):
    """Places in the gene's bases."""

    leader: Int64s  # the 5' UTR
    codons: Int64s  # [codons, 3], from the start codon to the stop codon


def place_reading_frame(rng: np.random.Generator, exons: Sequence[Interval]) -> ReadingFrame | None:
    """It ends in the last exon, so that it escapes nonsense-mediated decay."""
    sites = np.concatenate([np.arange(start, end) for start, end in exons])
    last_exon = len(sites) - (exons[-1][1] - exons[-1][0])
    start = len(KOZAK) + int(min(rng.lognormal(np.log(110), 0.6), len(sites) / 4))
    into_last_exon = rng.lognormal(np.log(170), 0.7) if last_exon else 0.75 * len(sites)
    end = min(last_exon + int(into_last_exon), len(sites) - SHORTEST_TRAILER)
    count = (end - start) // 3
    if rng.random() < NONCODING_SHARE or count < FEWEST_CODONS:
        return None
    return ReadingFrame(sites[:start], sites[start : start + 3 * count].reshape(-1, 3))


def _codon_usage(gc: float) -> Float64s:
    """Synonymous codons follow the gene's GC content, and avoid CpG and a final TpA."""
    is_strong = (CODONS == 1) | (CODONS == 2)
    third_gc = min(0.9, 1.6 * gc - 0.2)
    usage = np.where(is_strong[:, 2], third_gc, 1 - third_gc)
    usage[[("CG" in codon or codon[1:] == "TA") for codon in map(decode, CODONS)]] *= 0.4
    for amino_acid, share in AMINO_ACID_SHARES.items():
        own = AMINO_ACIDS == amino_acid
        usage[own] *= share / usage[own].sum()
    usage[IS_STOP] = 0
    return usage / usage.sum()


def write_codons(rng: np.random.Generator, bases: Bytes, frame: ReadingFrame) -> None:
    """Give the gene a new protein, and a start codon that is the first in a good context."""
    gc = float(np.isin(bases, (1, 2)).mean())
    bases[frame.codons] = CODONS[rng.choice(64, len(frame.codons), p=_codon_usage(gc))]
    follows = rng.random(len(KOZAK)) < KOZAK_MATCH
    bases[frame.leader[-len(KOZAK) :][follows]] = KOZAK[follows]
    for match in re.finditer("ATG", decode(bases[frame.leader])):
        bases[frame.leader[match.start() + 1]] = 1


def keep_frame_open(
    rng: np.random.Generator, bases: Bytes, frame: ReadingFrame, fixed: set[int]
) -> None:
    """Restore the start and stop codons and remove stops between them, sparing `fixed` sites."""

    def write(sites: Int64s, codon: Bytes) -> None:
        for site, base in zip(sites.tolist(), codon, strict=True):
            if site not in fixed:
                bases[site] = base

    write(frame.codons[0], encode("ATG"))
    codons = (bases[frame.codons] * (16, 4, 1)).sum(axis=1)
    for sites in frame.codons[:-1][IS_STOP[codons[:-1]]]:
        free = [site for site in sites.tolist() if site not in fixed]
        bases[free[:1]] = 1  # no stop codon has a C
    if not IS_STOP[codons[-1]]:
        write(frame.codons[-1], rng.choice(CODONS[IS_STOP]))


def write_poly_a_signals(rng: np.random.Generator, bases: Bytes, ends: set[int]) -> None:
    for end in sorted(ends):
        if rng.random() < SIGNAL_SHARE:
            site = end - int(rng.integers(*SIGNAL_DISTANCES))
            bases[site : site + 6] = encode(rng.choice(list(SIGNALS), p=list(SIGNALS.values())))


def with_cds(transcript: Transcript, bases: Bytes, start_site: int) -> Transcript:
    """Translation begins at the gene's start codon or, without it, at the longest reading frame."""
    text = decode(bases)
    start = transcript.from_genome(start_site)
    frame = None if start is None else READING_FRAME.match(text, start)
    if not frame:
        frames = (READING_FRAME.match(text, atg.start()) for atg in re.finditer("ATG", text))
        long_enough = (f for f in frames if f and len(f[0]) >= 3 * FEWEST_CODONS)
        frame = max(long_enough, key=lambda f: len(f[0]), default=None)
    if not frame:
        return transcript
    cds = transcript.to_genome(*frame.span())
    return replace(transcript, cds=cds, has_start_codon=True, has_stop_codon=True)
