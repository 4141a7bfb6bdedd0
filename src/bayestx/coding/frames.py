"""Choose each transcript's reading frame: from what is known of its gene, or else by the model."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bayestx.coding import kernels
from bayestx.coding.genetic_code import (
    METHIONINE,
    STANDARD,
    STOP,
    UNKNOWN,
    GeneticCode,
    genetic_code,
)
from bayestx.coding.model import FEW_EXAMPLES, UNORIENTED_SHARE, LearnedModel, learn_model
from bayestx.core.arrays import Bools, Bytes, Float64s, Int64s, offsets_of
from bayestx.core.ragged import spans_of
from bayestx.core.sequence import reverse_complement
from bayestx.core.threads import ordered_map
from bayestx.formats.sequences.fasta import Sequences
from bayestx.formats.tables.transcript import Transcript, total_length

log = logging.getLogger("bayestx")

TRAINING_BASES = 8_000_000  # more changes the model little
BATCH_BASES = 4_000_000
CODING = 0.5  # the probability from which a predicted frame is reported
START_CONTEXT = 18  # bases that tell one start codon from all others in a gene
# A stop codon further than this before the last exon junction invites decay (Nagy and Maquat 1998).
NMD_DISTANCE = 50


class ReadingFrame(NamedTuple):
    """`start` and `end` run along the frame's own strand, and include the stop codon."""

    start: int
    end: int
    has_start: bool
    has_stop: bool
    is_reversed: bool
    source: str  # predicted, sibling, reference or given

    @property
    def completeness(self) -> str:
        if self.has_start:
            return "complete" if self.has_stop else "no_stop"
        return "no_start" if self.has_stop else "internal"

    def on_transcript(self, length: int) -> tuple[int, int]:
        return (length - self.end, length - self.start) if self.is_reversed else self[:2]


class Prediction(NamedTuple):
    frames: list[ReadingFrame | None]
    coding_probability: Float64s
    both_strands: bool  # whether all the sequences that `may_reverse` were read both ways


def _learn(
    code: GeneticCode, sequences: Sequences, genes: Sequence[str], either_strand: Bools
) -> LearnedModel:
    """From each gene's longest transcript, so that no gene counts many times."""
    by_length = np.argsort(sequences.lengths, kind="stable").tolist()
    chosen = np.array(sorted({genes[number]: number for number in by_length}.values()), np.int64)
    chosen = chosen[:: int(sequences.lengths[chosen].sum()) // TRAINING_BASES + 1]
    bases = np.concatenate([np.empty(0, np.uint8), *(sequences[number] for number in chosen)])
    return learn_model(code, bases, offsets_of(sequences.lengths[chosen]), either_strand[chosen])


def predict_frames(
    code: GeneticCode,
    sequences: Sequences,
    genes: Sequence[str],
    may_reverse: Bools,
    both_strands: bool,
    threads: int,
) -> Prediction:
    """Those that `may_reverse` are read both ways if `both_strands`, or if many need it."""
    learned = _learn(code, sequences, genes, may_reverse)
    if learned.examples < FEW_EXAMPLES:
        log.warning(
            "only %d long reading frames to learn codon usage from, so frames are judged mostly "
            "by their length; if there are more transcripts, annotate them all together",
            learned.examples,
        )
    if learned.reversed_share >= UNORIENTED_SHARE and not both_strands:
        log.info(
            "%.0f%% of the long reading frames are on the other strand, so both are searched",
            100 * learned.reversed_share,
        )
        both_strands = True
    either_strand = may_reverse & both_strands
    bases = np.require(sequences.bases, requirements=["C", "W"])

    def scan(span: tuple[int, int]) -> tuple[Int64s, Float64s]:
        offsets = sequences.offsets[span[0] : span[1] + 1]
        return kernels.best_frames(learned.model, bases, offsets, either_strand[span[0] : span[1]])

    odds = np.full(len(sequences), -np.inf)
    table = np.zeros((len(sequences), kernels.FRAME_COLUMNS), np.int64)
    spans = spans_of(sequences.offsets, BATCH_BASES)
    for (first, last), found in zip(spans, ordered_map(scan, spans, threads), strict=True):
        table[first:last], odds[first:last] = found
    probability = expit(odds)
    frames = [
        ReadingFrame(start, end, bool(has_start), bool(has_stop), strand < 0, "predicted")
        if is_coding
        else None
        for (start, end, has_start, has_stop, strand), is_coding in zip(
            table.tolist(), (probability >= CODING).tolist(), strict=True
        )
    ]
    return Prediction(frames, probability, both_strands)


def strand_odds(sequences: Sequences) -> Float64s:
    """The log odds that each is written in sense, by the best frame on each of its strands."""
    count = len(sequences)
    model = _learn(genetic_code(STANDARD), sequences, sequences.names, np.ones(count, bool)).model
    as_given = np.zeros(count, bool)
    sense = kernels.best_frames(model, sequences.bases, sequences.offsets, as_given)[1]
    mirrored = sequences.offsets[-1] - sequences.offsets[::-1]
    antisense = kernels.best_frames(model, reverse_complement(sequences.bases), mirrored, as_given)[
        1
    ]
    return np.logaddexp(0, sense) - np.logaddexp(0, antisense[::-1])


def _codon(bases: Bytes, at: int) -> int | None:
    codon = bases[at : at + 3].tolist() if at >= 0 else []
    return 16 * codon[0] + 4 * codon[1] + codon[2] if len(codon) == 3 and max(codon) < 4 else None


def is_start(code: GeneticCode, bases: Bytes, at: int) -> bool:
    codon = _codon(bases, at)
    return codon is not None and bool(code.start_shares[codon])


def _is_stop(code: GeneticCode, bases: Bytes, at: int) -> bool:
    codon = _codon(bases, at)
    return codon is not None and bool(code.is_stop[codon])


def frame_from(code: GeneticCode, bases: Bytes, start: int, source: str) -> ReadingFrame:
    """What a ribosome makes that begins at `start`."""
    end, has_stop = kernels.read_to_stop(code.is_stop, bases, start)
    return ReadingFrame(start, end, True, has_stop, False, source)


def given_frame(code: GeneticCode, bases: Bytes, t: Transcript) -> ReadingFrame | None:
    """The transcript's own CDS, if that is one stretch of its exons."""
    start = t.from_genome(t.cds[-1][1] - 1 if t.strand == "-" else t.cds[0][0])
    size = total_length(t.cds)
    if start is None or size < 3 or t.to_genome(start, start + size) != t.cds:
        return None
    end = start + size - size % 3
    if not _is_stop(code, bases, end - 3) and _is_stop(code, bases, end):
        end += 3  # a GTF without stop_codon lines
    has_start = t.has_start_codon or is_start(code, bases, start)
    return ReadingFrame(start, end, has_start, _is_stop(code, bases, end - 3), False, "given")


def share_start_codons(
    code: GeneticCode, sequences: Sequences, genes: Sequence[str], frames: list[ReadingFrame | None]
) -> None:
    """Translate from the start codon of a gene's longest protein wherever that comes first.

    An isoform with a premature stop codon has its longest frame after it, which no ribosome reads.
    """
    members: dict[str, list[int]] = defaultdict(list)
    longest: dict[str, tuple[int, int, ReadingFrame]] = {}
    for number, (gene, frame) in enumerate(zip(genes, frames, strict=True)):
        members[gene].append(number)
        if frame and frame.has_start and frame.end - frame.start > longest.get(gene, (0,))[0]:
            longest[gene] = frame.end - frame.start, number, frame
    for gene, (_, principal, frame) in longest.items():
        if len(members[gene]) == 1:
            continue
        text = oriented(sequences[principal], frame).tobytes()
        # An exon may end on either side of the start codon.
        contexts = [
            (text[frame.start - before :][:START_CONTEXT], before)
            for before in (0, START_CONTEXT - 3)
            if frame.start >= before
        ]
        for number in members[gene]:
            own = frames[number]
            if number == principal or (own and own.source != "predicted"):
                continue
            bases = oriented(sequences[number], own or frame)
            own_text = bases.tobytes()
            places = (
                own_text.find(context) + before
                for context, before in contexts
                if context in own_text
            )
            start = next(places, None)
            if start is not None and (not own or start < own.start or not own.has_start):
                shared = frame_from(code, bases, start, "sibling")
                frames[number] = shared._replace(is_reversed=(own or frame).is_reversed)


def oriented(bases: Bytes, frame: ReadingFrame) -> Bytes:
    return reverse_complement(bases) if frame.is_reversed else bases


def protein(code: GeneticCode, bases: Bytes, frame: ReadingFrame) -> str:
    """Without the stop. One inside a given CDS, such as a selenocysteine, is X."""
    letters = code.translate(oriented(bases, frame)[frame.start : frame.end - 3 * frame.has_stop])
    if frame.has_start:
        letters[:1] = METHIONINE
    return letters.tobytes().replace(bytes([STOP]), bytes([UNKNOWN])).decode()


def invites_decay(t: Transcript, cds_end: int) -> bool:
    """`cds_end` counts from the 5' end of the transcript, whose strand is that of its CDS."""
    start, end = t.exons[0 if t.strand == "-" else -1]
    return t.length - (end - start) - cds_end > NMD_DISTANCE
