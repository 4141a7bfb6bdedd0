"""Contigs drafted out of turn must settle into those that growing them in turn gives."""

import numpy as np
import pytest

from bayestx.core.arrays import offsets_of
from bayestx.core.hashing import insert_all, new_table
from bayestx.graph.denovo import kmer_index, normalisation
from bayestx.graph.denovo.contigs import extension, rounds, settling
from bayestx.graph.denovo.normalisation import NormalisedReads
from bayestx.graph.denovo.sequences import DOUBTFUL, CleanReads


def tangled_pool(seed):
    """Reads with errors from transcripts that share exons, so that contigs compete for them."""
    rng = np.random.default_rng(seed)
    exons = [rng.integers(4, size=size, dtype=np.uint8) for size in rng.integers(40, 300, 25)]
    reads = []
    for _ in range(12):
        transcript = np.concatenate([exons[i] for i in np.sort(rng.choice(25, 8, replace=False))])
        for start in rng.integers(len(transcript) - 200, size=rng.integers(10, 120)):
            reads += [transcript[start : start + 70], transcript[start + 130 : start + 200]]
    bases = np.concatenate(reads)
    bases ^= rng.random(len(bases)) < 0.01
    counts = rng.integers(1, 40, len(reads), dtype=np.int32)
    return NormalisedReads(
        bases, offsets_of(list(map(len, reads))), np.ones(len(reads) // 2, "f4"), counts
    )


def grown(pool, stranded, threads):
    found, places, barred = rounds.grow_contigs(pool, stranded, threads)
    return [column.tolist() for column in (*found, *places)] + [barred]


def draft_out_of_turn(monkeypatch, seed):
    """Have each round's seeds drafted in a random order before any is settled."""

    def shuffled(work, threads, count):
        counters, past = work.keywords["round_"].counters, work.keywords["past"]
        names = range(counters[settling.HANDED_OUT], past)
        counters[settling.SETTLING] = 1
        for name in np.random.default_rng(seed).permutation(names).tolist():
            counters[settling.HANDED_OUT] = name
            work(0, past=name + 1)
        counters[[settling.HANDED_OUT, settling.SETTLING]] = past, 0
        return [work(0)]

    monkeypatch.setattr(rounds, "ordered_map", shuffled)


@pytest.mark.parametrize("seed", range(6))
def test_seeds_drafted_in_any_order_give_the_same_contigs(monkeypatch, seed):
    pool, stranded = tangled_pool(seed), seed % 2 == 0
    monkeypatch.setattr(rounds, "ROUND_SEEDS", 500)
    expected = grown(pool, stranded, 1)
    assert len(expected[2]) > 10
    draft_out_of_turn(monkeypatch, seed)
    assert grown(pool, stranded, 1) == expected


@pytest.mark.parametrize("room", [0, 1, 1000])
@pytest.mark.parametrize("threads", [1, 3])
def test_settling_waits_for_room_and_changes_nothing(monkeypatch, room, threads):
    pool, new_round = tangled_pool(8), rounds._new_round
    expected = grown(pool, False, 1)

    def cramped(*arguments):
        round_ = new_round(*arguments)
        return round_._replace(
            kept_bases=round_.kept_bases[: extension.LONGEST_CONTIG + room],
            bases=round_.bases[:3000],
        )

    monkeypatch.setattr(rounds, "_new_round", cramped)
    assert grown(pool, False, threads) == expected


@pytest.mark.parametrize("notes", [rounds.CONTIG_NOTES, 40])
def test_racing_threads_and_full_buffers_change_nothing(monkeypatch, notes):
    pool = tangled_pool(7)
    expected = grown(pool, False, 1)
    monkeypatch.setattr(rounds, "CONTIG_NOTES", notes)
    for _ in range(10):
        assert grown(pool, False, 4) == expected


def test_the_kmer_index_is_the_sorted_entries(monkeypatch):
    pool = tangled_pool(1)
    monkeypatch.setattr(kmer_index, "SPAN_BASES", 5000)
    index = kmer_index.build_index(extension.read_entries, pool.bases, pool.offsets, 2)
    entries = np.sort(extension.read_entries(pool.bases, pool.offsets, 0, len(pool.counts)))
    assert np.array_equal(index.entries, entries)
    cells = np.arange(len(index.directory))
    assert np.array_equal(index.directory, (entries >> 32 + index.shift).searchsorted(cells))


def test_reads_lost_in_a_repeat_are_barred_alike_at_any_thread_count(monkeypatch):
    """Thousands of genes begin with one repeat, and each read leaves it for its own gene."""
    rng = np.random.default_rng(1)
    element = rng.integers(4, size=60, dtype=np.uint8)
    own = rng.integers(4, size=(6000, 50), dtype=np.uint8)
    reads = [np.append(element[rng.integers(20) :], flank) for flank in own]
    offsets, counts = offsets_of(list(map(len, reads))), np.full(6000, 6000, np.int32)
    pool = NormalisedReads(np.concatenate(reads), offsets, np.ones(3000, "f4"), counts)
    expected = grown(pool, True, 1)
    assert expected[-1] > settling.LOST_READS
    assert grown(pool, True, 3) == expected
    draft_out_of_turn(monkeypatch, 1)
    assert grown(pool, True, 1) == expected


def test_a_read_counted_only_by_a_run_of_one_base_seeds_nothing():
    """Its count is every gene's, and as a seed's depth it would let each recruit all such reads."""
    gene = np.random.default_rng(1).integers(4, size=70, dtype=np.uint8)
    run = next(base for base in range(4) if normalisation.is_sampled(base * (4**25 - 1) // 3))
    tail = np.full(25, run, np.uint8)
    bases = np.concatenate((gene | DOUBTFUL, tail, gene, tail))
    table, least = new_table(1), np.empty(2, np.int32)
    insert_all(table, np.array([run * (4**25 - 1) // 3]), np.array([90_000]))
    reads = CleanReads(bases, offsets_of([95, 95]))
    normalisation.least_counts(
        reads, normalisation.KmerCounts(table, 25, True), np.empty(96, int), least
    )
    assert least.tolist() == [-90_000, 1]
