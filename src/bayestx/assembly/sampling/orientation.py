"""Which way round each gene of an unstranded de novo assembly reads."""

import logging
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from scipy.special import expit

from bayestx.assembly.sampling.calls import Call
from bayestx.coding.frames import strand_odds
from bayestx.core.arrays import Bytes, offsets_of
from bayestx.core.sequence import decode, reverse_complement
from bayestx.formats.sequences.fasta import Sequences

log = logging.getLogger("bayestx")

TAIL_SIGNALS = ("AATAAA", "ATTAAA")
TAIL_REACH = 60
TAIL_ODDS = 1.2  # nats: a signal ends over half of real transcripts, and a sixth of reversed ones
# A frame's reverse complement often looks like a frame too, which the codon model does not know.
FRAME_WEIGHT = 0.5
SURE = 0.9


def _has_tail_signal(bases: Bytes) -> bool:
    return any(signal in decode(bases[-TAIL_REACH:]) for signal in TAIL_SIGNALS)


def orient_genes(graphs: Sequence[Sequence[Call]]) -> None:
    """Turn the genes that have no strand to the likelier one, and set each `strand_confidence`."""
    genes = [
        list(isoforms)
        for calls in graphs
        for _, isoforms in groupby(calls, lambda call: call.gene)
        if calls[0].strand == "."
    ]
    if not genes:
        return
    longest = [max((call.sequence for call in isoforms), key=len) for isoforms in genes]
    names = [str(number) for number in range(len(genes))]
    sequences = Sequences(names, np.concatenate(longest), offsets_of(list(map(len, longest))))
    odds = FRAME_WEIGHT * strand_odds(sequences)
    for at, bases in enumerate(longest):
        reverse = reverse_complement(bases[:TAIL_REACH])
        odds[at] += TAIL_ODDS * (_has_tail_signal(bases) - _has_tail_signal(reverse))
    chances = expit(np.abs(odds))
    for isoforms, own, chance in zip(genes, odds.tolist(), chances.tolist(), strict=True):
        for call in isoforms:
            call.strand_confidence = chance
            if own < 0:
                call.sequence = reverse_complement(call.sequence)
    log.info(
        "the library has no strand, so genes are turned by their reading frames and tail signals: "
        "%d of %d with a strand_confidence of %s or more",
        *(np.count_nonzero(chances >= SURE), len(genes), SURE),
    )
