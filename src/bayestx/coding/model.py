"""Learn what coding sequence looks like from the transcripts themselves, with no reference.

As in TransDecoder (Haas et al. 2013), long reading frames are the first examples. The model then
chooses its own, a few times over.
"""

from typing import NamedTuple

import numpy as np

from bayestx.coding import kernels
from bayestx.coding.genetic_code import GeneticCode
from bayestx.coding.kernels import END, START, STRAND, CodingModel
from bayestx.core.arrays import Bools, Bytes, Float64s, Int64s

ROUNDS = 3
EXAMPLE_CODONS = 150  # random sequence seldom stays open for so long
FEW_EXAMPLES = 30
# Neighbouring codons say much the same, so their log odds are not added at full weight.
CODON_WEIGHT = 0.6
# Pseudo-counts that pull a codon's use, and its use after another, toward the simpler model.
USAGE_PRIOR, PAIR_PRIOR, CONTEXT_PRIOR = 2000.0, 300.0, 50.0
USUAL_CODONS, CODONS_SPREAD = 380.0, 0.8  # a log-normal over eukaryotes' proteins
LONGEST_SCORED = 2000  # real proteins have a heavier tail than that log-normal
LEAKY_SCANNING = 0.6  # the odds that a ribosome passes an ATG
LEAKY_IN_FRAME = 0.05
NO_START_ODDS = 0.02  # for each of the three frames
NO_STOP_ODDS = 0.3
CODING_ODDS = 1.0
# In an unoriented assembly half of the frames are on the other strand. Antisense RNA gives a few.
UNORIENTED_SHARE = 0.2


class LearnedModel(NamedTuple):
    model: CodingModel
    examples: int
    reversed_share: float  # of the examples whose strand was open


def _given_previous(pairs: Float64s, prior_usage: Float64s) -> tuple[Float64s, Float64s]:
    """P(codon | the one before) and P(codon), for each GC class, from counts [classes, 64, 64]."""
    usage = pairs.sum(axis=1) + USAGE_PRIOR * prior_usage
    usage /= usage.sum(axis=1, keepdims=True)
    smoothed = pairs + PAIR_PRIOR * usage[:, None, :]
    return smoothed / smoothed.sum(axis=2, keepdims=True), usage


def _triplets_by_gc() -> Float64s:
    """[classes, 64], if bases were independent."""
    gc = kernels.GC_LOWEST + kernels.GC_STEP * (np.arange(kernels.GC_CLASSES) + 0.5)
    base = np.column_stack([1 - gc, gc, gc, 1 - gc]) / 2
    triplets = base[:, :, None, None] * base[:, None, :, None] * base[:, None, None, :]
    return triplets.reshape(-1, 64)


def _length_odds(code: GeneticCode) -> Float64s:
    """The prior of each length, and the odds of finding a stop codon at its end."""
    codons = np.maximum(np.arange(LONGEST_SCORED + 1), 1)
    density = np.exp(-0.5 * (np.log(codons / USUAL_CODONS) / CODONS_SPREAD) ** 2)
    density /= codons * CODONS_SPREAD * np.sqrt(2 * np.pi)
    return np.log(CODING_ODDS * density / code.is_stop.mean())


def model_from_counts(
    code: GeneticCode, coding: Float64s, background: Float64s, context: Float64s
) -> CodingModel:
    """From `kernels.count_codons`. With no counts, only a frame's staying open speaks for it."""
    elsewhere, triplets = _given_previous(background[:, :64, :64], _triplets_by_gc())
    sense = np.where(code.is_stop, 1e-9, triplets)
    in_frame, _ = _given_previous(coding[:, :64, :64], sense / sense.sum(axis=1, keepdims=True))
    # That a frame stays open is sure evidence, so only the choice among sense codons is discounted.
    stays_open = (elsewhere * ~code.is_stop).sum(axis=2, keepdims=True)
    codon = np.zeros((kernels.GC_CLASSES, 65, 65))
    codon[:, :64, :64] = CODON_WEIGHT * np.log(in_frame * stays_open / elsewhere)
    codon[:, :64, :64] -= np.log(stays_open)

    bases = (background[:, :64, :64].sum(axis=(0, 2)) + 1).reshape(4, 16).sum(axis=1)
    bases /= bases.sum()
    around = context[:, :4] + CONTEXT_PRIOR * bases
    around /= around.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        start = np.log(np.append(64 * code.start_shares, 0))
    return CodingModel(
        codon=codon,
        is_stop=np.append(code.is_stop, False),
        start=start,
        context=np.column_stack([np.log(around / bases), np.zeros(len(around))]),
        length=_length_odds(code),
        skipped_start=float(np.log(LEAKY_SCANNING)),
        skipped_in_frame=float(np.log(LEAKY_IN_FRAME)),
        no_start=float(np.log(NO_START_ODDS)),
        no_stop=float(np.log(NO_STOP_ODDS)),
    )


def learn_model(
    code: GeneticCode, bases: Bytes, offsets: Int64s, either_strand: Bools
) -> LearnedModel:
    frames = np.zeros((len(either_strand), kernels.FRAME_COLUMNS), np.int64)
    # Before any frame is found, the coding sequence would count as background, and hide itself.
    counts = [
        np.zeros_like(table) for table in kernels.count_codons(bases[:0], offsets[:1], frames[:0])
    ]
    for _ in range(ROUNDS):
        model = model_from_counts(code, *counts)
        frames, odds = kernels.best_frames(model, bases, offsets, either_strand)
        frames[(odds < 0) | (frames[:, END] - frames[:, START] < 3 * EXAMPLE_CODONS)] = 0
        if frames.any():
            counts = list(kernels.count_codons(bases, offsets, frames))
    examples = int(np.count_nonzero(frames[:, STRAND]))
    open_strands = frames[either_strand, STRAND]
    return LearnedModel(
        model_from_counts(code, *counts),
        examples,
        float((open_strands < 0).sum() / max(np.count_nonzero(open_strands), 1)),
    )
