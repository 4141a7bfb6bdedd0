"""The aligner against an exhaustive search, and the stored index."""

from dataclasses import replace

import numpy as np
import pytest
from folders import STORED
from quant_files import random_bases, reverse_complement, substituted, write_fasta

from bayestx.core.arrays import offsets_of
from bayestx.core.errors import DataError
from bayestx.core.sequence import encode
from bayestx.formats.sequences.reads import FragmentBatch, Reads
from bayestx.formats.stored.index_file import place_mask, read_index, write_index
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.align import Aligner
from bayestx.quantification.mapping.index import build_index, obtain_index
from bayestx.quantification.mapping.targets import read_targets

ADAPTER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCACATCACGATCTCGTATGCCGTCTTCTGCTTG"
RNG = np.random.default_rng(1)
EXONS = [random_bases(RNG, size) for size in (300, 120, 200, 300)]
INTRON = random_bases(RNG, 400)
ISOFORMS = ["".join(EXONS[i] for i in used) for used in ((0, 1, 2, 3), (0, 2, 3), (0, 1, 3))]
LONG = ISOFORMS[0]


def index_of(folder, sequences, decoys=None):
    fasta = write_fasta(folder / "t.fa", dict(enumerate(sequences)))
    genome = decoys and write_fasta(folder / "g.fa", {"chr": decoys})
    return build_index(read_targets(fasta), genome, 1)


@pytest.fixture(scope="module")
def aligner(tmp_path_factory):
    return Aligner(index_of(tmp_path_factory.mktemp("index"), ISOFORMS))


def as_reads(texts, quality=37):
    bases = encode("".join(texts))
    return Reads(bases, np.full(len(bases), quality, np.uint8), offsets_of([*map(len, texts)]))


def place(aligner, first, second=None, quality=37):
    """The kind, and (transcript, start, span, sense) of each best placement."""
    mates = as_reads([first], quality), None if second is None else as_reads([second], quality)
    kinds, _, rows = aligner(FragmentBatch(*mates))
    return kinds[0], {(t, start, span, s) for t, start, span, cost, s in rows.tolist() if not cost}


def mates_of(fragment, length=75):
    return (fragment + ADAPTER)[:length], (reverse_complement(fragment) + ADAPTER)[:length]


def exhaustive(left, right):
    """Mismatches of every way to put two mates, given on the sense strand, inside an isoform."""
    for number, sequence in enumerate(ISOFORMS):
        windows = np.lib.stride_tricks.sliding_window_view(encode(sequence), len(left))
        one, two = ((windows != encode(mate)).sum(axis=1) for mate in (left, right))
        for start in np.flatnonzero(one < 6):
            for other in np.flatnonzero(two < 6):
                yield one[start] + two[other], (number, start, other + len(right) - start)


def test_best_placements_are_those_of_an_exhaustive_search(aligner):
    rng = np.random.default_rng(2)
    for _ in range(150):
        source, span = ISOFORMS[rng.integers(3)], rng.integers(80, 400)
        start, sense = rng.integers(len(source) - span), int(rng.integers(2))
        left, right = (
            substituted(source[at : at + 75], *rng.choice(np.arange(8, 67), rng.integers(3), False))
            for at in (start, start + span - 75)
        )
        found = list(exhaustive(left, right))
        best = {(*where, sense) for cost, where in found if cost == min(found)[0]}
        mates = (left, reverse_complement(right))[:: 1 if sense else -1]
        assert place(aligner, *mates) == (p.WHOLE, best)


@pytest.mark.parametrize(
    ("fragment", "start", "span"),
    [
        pytest.param(LONG[350:395] + LONG[398:600], 350, 250, id="deletion"),
        pytest.param(LONG[350:570] + "CG" + LONG[570:600], 350, 250, id="insertion"),
        pytest.param(LONG[395:445], 395, 50, id="adapters"),
        pytest.param(LONG[380:410] + "N" + LONG[411:600], 380, 220, id="unknown base"),
        pytest.param(substituted(LONG[350:600], *range(180, 250, 20)), 350, 250, id="no seed"),
    ],
)
def test_imperfect_pairs_are_whole(aligner, fragment, start, span):
    assert place(aligner, *mates_of(fragment), quality=20) == (p.WHOLE, {(0, start, span, 1)})


@pytest.mark.parametrize("early", [0, 30])
def test_poly_a_is_whole_at_or_before_the_annotated_end(aligner, early):
    body = LONG[590 : len(LONG) - early].rstrip("A")
    kind, best = place(aligner, *mates_of(body + "A" * 25))
    assert (kind, (0, 590, len(body), 1) in best) == (p.WHOLE, True)


def test_unspliced_fragments_are_partial_or_the_decoys(aligner, tmp_path):
    genome = INTRON.join(EXONS)
    with_decoys = Aligner(index_of(tmp_path, ISOFORMS, genome))
    for end in (330, 500):  # the second mate crosses into the intron, or lies inside it
        assert place(aligner, *mates_of(genome[150:end]))[0] == p.PARTIAL
        assert place(with_decoys, *mates_of(genome[150:end]))[0] == p.DECOY
    for fragment in (LONG[20:250], LONG[200:450]):
        assert place(with_decoys, *mates_of(fragment)) == place(aligner, *mates_of(fragment))


def test_single_reads_and_mates_trimmed_away(aligner):
    read = LONG[390:450]
    assert place(aligner, read) == (p.WHOLE, {(0, 390, p.LEFT_MATE, 1)})
    assert place(aligner, reverse_complement(read)) == (p.WHOLE, {(0, 450, p.RIGHT_MATE, 0)})
    assert place(aligner, "", read) == (p.WHOLE, {(0, 390, p.LEFT_MATE, 0)})
    assert place(aligner, read[:24]) == place(aligner, "", "") == (p.TOO_SHORT, set())
    assert place(aligner, INTRON[:60]) == (p.UNALIGNED, set())


def test_a_doubtful_base_costs_less_than_a_sure_one(tmp_path):
    aligner = Aligner(index_of(tmp_path, [LONG, substituted(LONG, 130)]))
    for quality in (5, 20, 40):
        rows = aligner(FragmentBatch(as_reads([LONG[100:175]], quality), None)).rows
        error = 10 ** (-quality / 10) + p.VARIANT_RATE
        expected = [0, np.log(3 * (1 - error) / error)]
        assert rows["penalty"] / p.NAT == pytest.approx(expected, abs=0.07)


def test_a_transcript_gains_nothing_by_ending_before_mismatches(tmp_path):
    aligner = Aligner(index_of(tmp_path, [LONG, LONG[:500]]))
    _, best = place(aligner, *mates_of(substituted(LONG, 505, 512)[300:520]))
    assert best == {(0, 300, 220, 1), (1, 300, 220, 1)}
    assert place(aligner, *mates_of(LONG[300:500] + "A" * 20))[1] == {
        (0, 300, 200, 1),
        (1, 300, 200, 1),
    }


def test_a_repeat_is_placed_everywhere_until_it_is_too_common(tmp_path):
    rng = np.random.default_rng(3)
    copies = [INTRON[:80] + random_bases(rng, 20) for _ in range(2100)]
    batch = FragmentBatch(as_reads([INTRON[5:75]] * 20), None)
    assert (
        np.diff(Aligner(index_of(tmp_path, copies[:1500]))(batch).offsets).tolist() == [1500] * 20
    )
    assert set(Aligner(index_of(tmp_path, copies))(batch).kinds) == {p.REPETITIVE}


def test_the_stored_version_1_index_still_places_reads():
    targets = read_targets(STORED / "v1.index.fa")
    index = obtain_index(targets, STORED / "v1.index", None, 1)
    read = (STORED / "v1.index.fa").read_text().split()[3][40:100]
    assert place(Aligner(index), read) == (p.WHOLE, {(1, 40, p.LEFT_MATE, 1)})


@pytest.mark.parametrize(
    "change",
    [
        lambda i: {"entries": i.entries | place_mask(i.lengths)},
        lambda i: {"entries": i.entries[::-1]},
        lambda i: {"entries": i.entries - 2**62},
        lambda i: {"entries": i.entries.astype(float)},
        lambda i: {"packed": i.packed[:-16]},
        lambda i: {"lengths": i.lengths * 2},
        lambda i: {"lengths": -i.lengths},
        lambda i: {"transcripts": 4},
    ],
)
def test_an_index_with_sound_checksums_and_unsound_contents_is_refused(tmp_path, change):
    index = index_of(tmp_path, ISOFORMS)
    write_index(tmp_path / "index", replace(index, **change(index)))
    with pytest.raises(DataError, match="is damaged"):
        read_index(tmp_path / "index")
