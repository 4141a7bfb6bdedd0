"""Each event's inclusion in each sample: the share of molecules that take its included form.

The transcripts of each form are summed inside every draw, so an event is as sure as its reads make
it, however unsure they leave the transcripts.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bayestx.annotation.events.event import Event
from bayestx.core.arrays import Float64s, offsets_of
from bayestx.expression.experiment import mean_counts, sampling_share
from bayestx.expression.levels import Level
from bayestx.expression.results import INTERVAL
from bayestx.formats.stored.quant_folder import Quantification

EVEN_FRAGMENTS = 1e-3  # given to each transcript, so that a form with none still has a length


class Measurement(NamedTuple):
    """[events] each, or with a last axis for the samples."""

    inclusion: Float64s
    low: Float64s
    high: Float64s
    included: Float64s  # fragments
    total: Float64s
    log_length_ratio: Float64s  # of the included form's molecules over the other's
    ambiguity: Float64s  # the variance of `included` from reads that fit both forms
    sampling: Float64s  # and from counting


def form_matrices(events: Sequence[Event], row_of: Mapping[str, int], size: int) -> list[csr_array]:
    """[events, transcripts], for the included form and then the excluded."""
    matrices = []
    for forms in [e.included for e in events], [e.excluded for e in events]:
        rows = np.array([row_of[name] for form in forms for name in form], np.int64)
        offsets = offsets_of([len(form) for form in forms])
        matrices.append(csr_array((np.ones(len(rows)), rows, offsets), (len(events), size)))
    return matrices


def _share(part: Float64s, rest: Float64s) -> Float64s:
    return part / np.where(part + rest > 0, part + rest, np.nan)


def _sums(forms: Sequence[csr_array], values: Float64s) -> list[Float64s]:
    """Over each form's transcripts, for every event."""
    return [form @ values for form in forms]  # sparse


def measure(sample: Quantification, forms: Sequence[csr_array]) -> Measurement:
    counts = mean_counts(sample)
    fragments = _sums(forms, counts + EVEN_FRAGMENTS)
    molecules = _sums(forms, (counts + EVEN_FRAGMENTS) / sample.effective_lengths)
    included, excluded = _sums(forms, counts)
    total = included + excluded
    share = fragments[0] / (fragments[0] + fragments[1])
    sampling = total * share * (1 - share)
    low = high = np.full(len(total), np.nan)
    ambiguity = np.zeros(len(total))
    if len(sample.draws) > 1:
        draws = np.ascontiguousarray(sample.draws.T)
        by_draw = _share(*_sums(forms, draws / sample.effective_lengths[:, None]))
        low, high = np.quantile(by_draw, INTERVAL, axis=1)
        drawn, others = _sums(forms, draws)
        off_share = drawn - share[:, None] * (drawn + others)
        ambiguity = off_share.var(axis=1, ddof=1) - sampling_share(sample.draws) * sampling
    is_seen = np.where(total >= 1, 1.0, np.nan)
    return Measurement(
        _share(*molecules) * is_seen,
        low * is_seen,
        high * is_seen,
        included,
        total,
        np.log(fragments[0] / molecules[0] * molecules[1] / fragments[1]),
        ambiguity,
        sampling,
    )


def as_level(measured: Measurement) -> Level:
    """An event is tested as an isoform's usage is, with its two forms for a gene."""
    ambiguity = np.maximum(measured.ambiguity.sum(axis=1), 0)
    inflation = 1 + ambiguity / np.maximum(measured.sampling.sum(axis=1), 1.0)
    return Level(measured.included, measured.log_length_ratio, inflation, measured.total)
