"""Learns a sample's strandedness, fragment lengths and biases from an even sample of it."""

import logging
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayestx.core.arrays import Float64s, Int64s, Records
from bayestx.quantification.library import fragment_lengths, position_bias, sequence_bias
from bayestx.quantification.library.class_kernels import Weights
from bayestx.quantification.library.classes import collapse, placement_scores, rough_counts
from bayestx.quantification.library.position_kernels import (
    LEFT_ALONE,
    PAIR,
    RIGHT_ALONE,
    SHAPES,
    Profile,
)
from bayestx.quantification.library.sequence_kernels import Windows
from bayestx.quantification.mapping.placements import (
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
MIN_POSITIONS = 2000  # fragments, for a profile of where they lie
LEAK_RANGE = (0.002, 0.05)  # how often a stranded library gives the wrong strand


@dataclass(frozen=True)
class ReadModel:
    weights: Weights
    places: Float64s  # each target's total weight, which turns a weight into a probability
    windows: Windows | None  # the same along each target, if biases were learned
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
    targets: Targets, density: Float64s, profile: Profile, strandedness: str, sense_share: float
) -> Weights:
    wrong_sense = {"fr": 0, "rf": 1, "none": -1}[strandedness]
    strand = np.zeros(2)
    if wrong_sense >= 0:
        leak = sense_share if wrong_sense else 1 - sense_share
        strand[wrong_sense] = np.log(np.clip(leak, *LEAK_RANGE))
    return Weights(
        lengths=targets.lengths,
        length_classes=position_bias.length_classes(targets.lengths),
        span=np.log(density),
        strand=strand,
        wrong_sense=wrong_sense,
        start=np.log(profile.start + 1e-30),
        end=np.log(profile.end + 1e-30),
        relative=np.log(profile.relative),
        usual_span=profile.usual_span,
    )


def _shape_shares(sample: Placements, paired: bool) -> Float64s:
    """[SHAPES]: of the library's whole fragments."""
    shares = np.zeros(SHAPES)
    if paired:
        shares[PAIR] = 1.0
    else:
        shares[RIGHT_ALONE] = np.mean(sample.rows["span"][sample.offsets[:-1]] == RIGHT_MATE)
        shares[LEFT_ALONE] = 1 - shares[RIGHT_ALONE]
    return shares


def _draw_rows(
    sample: Placements, weights: Weights, places: Float64s, random: np.random.Generator
) -> Records:
    """One placement of each fragment, drawn under rough counts."""
    counts = rough_counts(collapse(partial(placement_scores, weights), [sample], 1), places)
    scores = placement_scores(weights, sample)
    chances = np.exp(scores) * (counts / places)[sample.rows["transcript"]]
    chances /= random.standard_exponential(len(chances)) + 1e-300
    best = np.repeat(np.maximum.reduceat(chances, sample.offsets[:-1]), np.diff(sample.offsets))
    return sample.rows.take(np.flatnonzero((chances == best) & (best > 0)))


def _learn_biases(
    name: str,
    fragments: position_bias.Fragments,
    targets: Targets,
    density: Float64s,
    profile: Profile,
    random: np.random.Generator,
) -> tuple[Profile, Float64s | None, bool]:
    """The profile, the factors of sequence if they can be fitted, and whether it is of tags."""
    near_end = position_bias.three_prime_share(fragments)
    tags = near_end is not None and near_end >= position_bias.TAG_SHARE
    if tags:
        log.warning(
            "%s looks like a 3' tag library (%.0f%% of long transcripts' fragments are near that "
            "end), so counts are not corrected for length, and only isoforms whose 3' ends differ "
            "can be told apart",
            *(name, 100 * (near_end or 0)),
        )
    if tags or len(fragments.owners) >= MIN_POSITIONS:
        profile = position_bias.fit_profile(fragments, density, profile.shares, tags)
    return (
        profile,
        None if tags else sequence_bias.fit_factors(targets, fragments, profile, random),
        tags,
    )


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
    paired = bool(len(plain))
    measured = len(plain) >= MIN_EVIDENCE
    if measured:
        density = fragment_lengths.fit_lengths(plain["span"], targets.lengths[plain["transcript"]])
    else:
        assumed = fragment_length or fragment_lengths.DEFAULT_MEAN_AND_SD
        amount = "too few" if paired else "no"
        log.info(
            "%s: %s pairs to measure fragments by; taking %g ± %g bases", name, amount, *assumed
        )
        density = fragment_lengths.log_normal(*assumed)

    shares = _shape_shares(sample, paired)
    profile = position_bias.even_profile(density, shares)
    places = position_bias.total_weights(profile, targets.lengths)
    rows = _draw_rows(sample, _weights(targets, density, profile, *strand), places, random)
    pairs = rows[rows["span"] > 0]
    if measured and len(pairs) >= MIN_EVIDENCE:
        # Long fragments more often span an alternative exon, so the unanimous ones are too short.
        density = fragment_lengths.fit_lengths(pairs["span"], targets.lengths[pairs["transcript"]])

    profile = position_bias.even_profile(density, shares)
    factors, tags, windows = None, False, None
    if correct_bias:
        fragments = position_bias.lay_out(rows, targets.lengths, profile.usual_span)
        profile, factors, tags = _learn_biases(name, fragments, targets, density, profile, random)
        windows = sequence_bias.window_weights(targets, factors, profile, density, threads)
        places = np.add.reduceat(windows.weights, windows.offsets[:-1], dtype=np.float64)
    else:
        places = position_bias.total_weights(profile, targets.lengths)
    mean, sd = fragment_lengths.moments(density)
    return ReadModel(
        _weights(targets, density, profile, *strand),
        np.maximum(places, 1e-3),
        None if tags else windows,
        {
            "paired": paired,
            "strandedness": strand[0],
            "read1_sense_share": round(strand[1], 4),
            "three_prime_tags": tags,
            "bias_corrected": factors is not None,
            "fragment_length": {
                "measured": measured,
                "mean": round(mean, 1),
                "sd": round(sd, 1),
            },
            "fragment_lengths": np.bincount(pairs["span"]).tolist(),
        },
    )
