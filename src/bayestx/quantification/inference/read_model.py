"""Learns a sample's strandedness, fragment lengths and biases from an even sample of it."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestx.core.arrays import Float64s, Int64s, Records
from bayestx.quantification.inference import bias, fragment_lengths
from bayestx.quantification.inference.class_kernels import POSITION_BINS, Weights
from bayestx.quantification.inference.classes import collapse, placement_scores, rough_counts
from bayestx.quantification.mapping.placements import (
    MAX_FRAGMENT,
    PARTIAL,
    RIGHT_MATE,
    WHOLE,
    Placements,
    PlacementSpool,
    join,
)
from bayestx.quantification.mapping.targets import Targets

log = logging.getLogger("bayestx")

TRAINING_FRAGMENTS = 400_000
MIN_EVIDENCE = 30  # fragments, for a strandedness or a length distribution
STRANDED_SHARE = 0.85  # the weakest dUTP libraries reach about 0.9
LEAK_RANGE = (0.002, 0.05)  # how often a stranded library gives the wrong strand


@dataclass(frozen=True)
class ReadModel:
    weights: Weights
    places: Float64s  # each target's total weight, which turns a weight into a probability
    effective_lengths: Float64s  # as they are reported
    facts: dict[str, Any]


def training_sample(spool: PlacementSpool) -> Placements:
    """Fragments from all along the input, which may be sorted: whole ones, if most are."""
    worst = WHOLE if spool.kind_counts[WHOLE] >= spool.kind_counts[PARTIAL] else PARTIAL
    stride = 1 + int(spool.kind_counts[: worst + 1].sum()) // TRAINING_FRAGMENTS
    return join([batch.take(np.flatnonzero(batch.kinds <= worst)[::stride]) for batch in spool])


def _unanimous(sample: Placements, column: str) -> Int64s:
    """The first row of each fragment whose placements all agree in this column."""
    values, first = sample.rows[column], sample.offsets[:-1]
    return first[np.minimum.reduceat(values, first) == np.maximum.reduceat(values, first)]


def _strandedness(name: str, senses: Float64s, stated: str) -> tuple[str, float]:
    share = float(senses.mean()) if len(senses) else 0.5
    seen = "fr" if share >= STRANDED_SHARE else "rf" if 1 - share >= STRANDED_SHARE else "none"
    evidence = f"read 1 is sense in {share:.1%} of {len(senses):,} fragments"
    if len(senses) < MIN_EVIDENCE:
        seen = "none" if stated == "auto" else stated
    if stated in ("auto", seen):
        log.info("%s: strandedness %s (%s)", name, seen, evidence)
        return seen, share
    log.warning(
        "%s: THE READS CONTRADICT THE STATED STRANDEDNESS %s: %s, which means %s; %s; "
        "state %s, or auto",
        name,
        stated,
        evidence,
        seen,
        "overlapping genes will be confused" if stated == "none" else "fragments will be lost",
        seen,
    )
    return stated, share


def _weights(
    targets: Targets,
    density: Float64s,
    paired: bool,
    strandedness: str,
    sense_share: float,
    factors: Float64s | None = None,
) -> Weights:
    wrong_sense = {"fr": 0, "rf": 1, "none": -1}[strandedness]
    strand = np.zeros(2)
    if wrong_sense >= 0:
        leak = sense_share if wrong_sense else 1 - sense_share
        strand[wrong_sense] = np.log(np.clip(leak, *LEAK_RANGE))
    flat = np.ones((bias.LENGTH_CLASSES, POSITION_BINS))
    return Weights(
        lengths=targets.lengths,
        span=np.log(density),
        # A pair's mate may be missing because the transcript is incomplete, so reach says nothing.
        reach=np.zeros(len(density)) if paired else np.log(_reach(density)),
        usual_span=round(fragment_lengths.moments(density)[0]),
        strand=strand,
        wrong_sense=wrong_sense,
        length_class=bias.length_classes(targets.lengths),
        position=np.log(flat if factors is None else bias.position_factors(factors)),
    )


def _reach(density: Float64s) -> Float64s:
    """The weight of all fragments from a place with so many bases ahead, overhanging ones too."""
    return np.diff(fragment_lengths.weighted_places(density, np.arange(MAX_FRAGMENT + 2)))


def _draw_rows(
    sample: Placements, weights: Weights, places: Float64s, random: np.random.Generator
) -> tuple[Records, Float64s]:
    """One placement of each fragment, drawn under rough counts; and those counts."""
    counts = rough_counts(collapse(weights, [sample], 1), places)
    scores = placement_scores(weights, sample)
    chances = np.exp(scores) * (counts / places)[sample.rows["transcript"]]
    chances /= random.standard_exponential(len(chances)) + 1e-300
    best = np.repeat(np.maximum.reduceat(chances, sample.offsets[:-1]), np.diff(sample.offsets))
    return sample.rows.take(np.flatnonzero((chances == best) & (best > 0))), counts


def _whole_fragments(
    rows: Records, targets: Targets, density: Float64s, random: np.random.Generator
) -> tuple[Int64s, Int64s, Int64s]:
    """Targets, starts and spans of the fragments inside their targets. Unseen spans are drawn."""
    owners, starts, spans = (
        rows[name].astype(np.int64) for name in ("transcript", "start", "span")
    )
    alone = np.flatnonzero(spans <= 0)
    lengths, is_right = targets.lengths[owners], spans[alone] == RIGHT_MATE
    ahead = np.where(is_right, starts[alone], lengths[alone] - starts[alone]).clip(0, MAX_FRAGMENT)
    cumulative = np.cumsum(density)
    spans[alone] = np.searchsorted(cumulative, random.random(len(alone)) * cumulative[ahead])
    starts[alone] -= is_right * spans[alone]
    inside = (starts >= 0) & (starts + spans <= lengths) & (spans > 0)
    return owners[inside], starts[inside], spans[inside]


def learn_read_model(
    name: str,
    sample: Placements,
    targets: Targets,
    *,
    strandedness: str,
    fragment_length: tuple[float, float] | None,
    correct_bias: bool,
    random: np.random.Generator,
    threads: int,
) -> ReadModel:
    strand = _strandedness(name, sample.rows["sense"][_unanimous(sample, "sense")], strandedness)
    plain = sample.rows.take(_unanimous(sample, "span"))
    plain = plain[plain["span"] > 0]
    paired, measured = bool(len(plain)), len(plain) >= MIN_EVIDENCE
    if measured:
        density = fragment_lengths.fit_lengths(plain["span"], targets.lengths[plain["transcript"]])
    else:
        assumed = fragment_length or (fragment_lengths.DEFAULT_MEAN, fragment_lengths.DEFAULT_SD)
        log.info("%s: too few pairs to measure fragments; taking %g ± %g bases", name, *assumed)
        density = fragment_lengths.log_normal(*assumed)

    places = fragment_lengths.weighted_places(density, targets.lengths)
    rows, counts = _draw_rows(sample, _weights(targets, density, paired, *strand), places, random)
    pairs = rows[rows["span"] > 0]
    if measured and len(pairs) >= MIN_EVIDENCE:
        # Long fragments more often span an alternative exon, so the unanimous ones are too short.
        density = fragment_lengths.fit_lengths(pairs["span"], targets.lengths[pairs["transcript"]])

    factors, correction = None, np.ones(len(places))
    if correct_bias:
        factors = bias.fit_bias(targets, *_whole_fragments(rows, targets, density, random), random)
    if factors is not None:
        correction = bias.length_corrections(targets, factors, density, counts, threads)
    mean, sd = fragment_lengths.moments(density)
    return ReadModel(
        _weights(targets, density, paired, *strand, factors),
        fragment_lengths.weighted_places(density, targets.lengths) * correction,
        np.maximum(fragment_lengths.conventional_lengths(density, targets.lengths) * correction, 1),
        {
            "paired": paired,
            "strandedness": strand[0],
            "read1_sense_share": round(strand[1], 4),
            "bias_corrected": factors is not None,
            "fragment_length": {
                "measured": measured,
                "mean": round(mean, 1),
                "sd": round(sd, 1),
            },
            "fragment_lengths": np.bincount(pairs["span"]).tolist(),
        },
    )
