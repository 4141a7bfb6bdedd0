"""Warnings of samples that have failed, that are outliers, or that seem to be mislabelled."""

import logging

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.core.linear import least_squares, product
from bayestx.expression.design import Design
from bayestx.expression.levels import Level
from bayestx.expression.normalisation import SizeFactors
from bayestx.expression.variation import OUTLYING_SCALE, Variation, best_measured

log = logging.getLogger("bayestx")

UNEQUAL_SCALES = 4.0  # between the conditions' variances
SWAPPED_DISTANCE = 0.5  # squared, to another condition over that to its own
FEWEST_FOR_SWAP = 50  # well-measured features; among fewer, a single one can decide the distance


def _likelier_group(level: Level, design: Design, sample: int) -> int | None:
    """Another condition, if the sample is much nearer to it than to its own replicates."""
    logs, _ = level.logs()
    others = np.arange(len(design.group)) != sample
    groups = np.eye(len(design.conditions))
    adjusting = np.hstack([design.nuisance[:, 1:], groups[design.group]])
    try:
        from_others = least_squares(adjusting[others], np.eye(others.sum()))
    except ValueError:  # without it, the design says nothing of where it should lie
        return None
    in_each_group = np.hstack([np.tile(design.nuisance[sample, 1:], (len(groups), 1)), groups])
    weights = product(in_each_group, from_others)
    gaps = logs[:, sample] - product(weights, logs[:, others].T)
    distances = np.square(gaps - np.median(gaps, axis=1, keepdims=True)).mean(axis=1)
    # A prediction that rests on few samples is far from the truth by their noise alone.
    distances /= 1 + np.square(weights).sum(axis=1)
    nearest = int(distances.argmin())
    is_nearer = distances[nearest] < SWAPPED_DISTANCE * distances[design.group[sample]]
    return nearest if is_nearer else None


def _unequal_conditions(design: Design, scale: Float64s) -> list[str]:
    sizes = np.bincount(design.group)
    typical = {
        name: float(np.median(scale[design.group == group]))
        for group, name in enumerate(design.conditions)
        if sizes[group] > 1
    }
    if not typical or max(typical.values()) < UNEQUAL_SCALES * min(typical.values()):
        return []
    most, least = max(typical, key=typical.__getitem__), min(typical, key=typical.__getitem__)
    return [
        f"replicates of {most!r} have {typical[most] / typical[least]:.0f} times the variance of "
        f"those of {least!r}; each condition is given its own"
    ]


def sample_warnings(
    level: Level, design: Design, sizes: SizeFactors, variation: Variation
) -> list[str]:
    warnings = []
    if sizes.from_totals:
        warnings.append("too few features are well covered, so normalisation uses total counts")
    measured = best_measured(level)
    sees_swaps = len(measured.counts) >= FEWEST_FOR_SWAP
    if not sees_swaps:
        log.info("too few features are well measured to check for swapped labels")
    for sample, name in enumerate(design.samples):
        group = design.group[sample]
        replicates = (design.group == group) & (np.arange(len(design.group)) != sample)
        if sizes.sparse[sample]:
            warnings.append(
                f"sample {name!r} is so shallow that its library seems to have failed; it has no "
                "say in the others' normalisation; consider dropping it from the sheet"
            )
        elif sees_swaps and (other := _likelier_group(measured, design, sample)) is not None:
            warnings.append(
                f"sample {name!r} is listed as {design.conditions[group]!r} but is much more like "
                f"{design.conditions[other]!r}; check whether labels were swapped"
            )
        elif replicates.sum() > 1:
            ratio = variation.own_scale[sample] / np.median(
                variation.own_scale[design.group == group]
            )
            if ratio > OUTLYING_SCALE:
                warnings.append(
                    f"sample {name!r} is an outlier, with {ratio:.0f} times the variance of its "
                    "replicates, and is given less weight"
                )
    return warnings + _unequal_conditions(design, variation.scale)
