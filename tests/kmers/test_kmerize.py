"""k-mer counts against a plain counter, the .kmers file, and strand inference."""

import json
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from folders import STORED
from read_files import other_strand, write_reads

from bayestx.cli.main import main
from bayestx.core.arrays import offsets_of
from bayestx.core.errors import DataError, UsageError
from bayestx.core.sequence import encode
from bayestx.formats.sequences.reads import BATCH_FRAGMENTS, Reads
from bayestx.formats.stored.kmers import KmerFile, KmerWriter
from bayestx.formats.tables.sheet import Lane, Sample
from bayestx.kmers import strand
from bayestx.kmers.budget import FIXED_BYTES, batch_bytes, divide_memory
from bayestx.kmers.counting import count_kmers
from bayestx.kmers.kernels import AS_READ, CANONICAL
from bayestx.kmers.strand import strandedness_of

DIGITS = str.maketrans("ACGT", "0123")


def plain_counts(reads, k, canonical):
    words = (read[at : at + k] for read in reads for at in range(len(read) - k + 1))
    return Counter(
        int((min(word, other_strand(word)) if canonical else word).translate(DIGITS), 4)
        for word in words
        if "N" not in word
    )


def random_reads(rng, count):
    source = "".join(rng.choice(list("ACGTN"), 600, p=[0.248] * 4 + [0.008]))
    return [source[at : at + size] for at, size in rng.integers(1, (550, 90), (count, 2))]


def stored_counts(path):
    with KmerFile(path) as file:
        return {k: c for piece in file.pieces() for k, c in zip(*piece, strict=True)}


def count_in_memory(reads, k, form, min_count=1, table_bytes=10**8, threads=1):
    bases = encode("".join(reads))
    batch, passes = [(Reads(bases, bases, offsets_of([len(r) for r in reads])), form)], []
    shards = list(
        count_kmers(lambda: passes.append(1) or [batch] * 2, k, min_count, table_bytes, threads)
    )
    return [pair for s in shards for pair in zip(s[0], s[1], strict=True)], len(passes)


@pytest.mark.parametrize("k", [11, 17, 24, 25, 31])
@pytest.mark.parametrize("strandedness", ["none", "rf", "fr"])
def test_counts_equal_a_plain_counter(tmp_path, k, strandedness):
    rng = np.random.default_rng(k)
    first, second = random_reads(rng, 60), random_reads(rng, 60)
    files = [
        "-1",
        write_reads(tmp_path / "1.fa", first),
        "-2",
        write_reads(tmp_path / "2.fa", second),
    ]
    options = ["-k", str(k), "--strandedness", strandedness, "--min-count", "1"]
    assert main(["kmerize", *files, *options, "-o", str(tmp_path / "x.kmers")]) == 0
    sense, antisense = (second, first) if strandedness == "rf" else (first, second)
    expected = plain_counts(sense + list(map(other_strand, antisense)), k, strandedness == "none")
    assert stored_counts(tmp_path / "x.kmers") == expected
    summary = json.loads((tmp_path / "x.kmers.json").read_text())
    assert summary["histogram"] == Counter(map(str, expected.values()))
    assert summary["kmers"] == expected.total()
    short = sum(max(len(a), len(b)) < k for a, b in zip(first, second, strict=True))
    assert summary["samples"][0]["dropped"] == {"shorter_than_k": short}


@pytest.mark.parametrize("min_count", [2, 3])
def test_rare_kmers_are_left_out_of_the_file_but_not_the_histogram(tmp_path, min_count):
    reads = random_reads(np.random.default_rng(1), 40)
    arguments = ["-U", write_reads(tmp_path / "r.fa", reads), "--min-count", str(min_count)]
    assert main(["kmerize", *arguments, "--strandedness", "fr", "-o", str(tmp_path / "x")]) == 0
    expected = plain_counts(reads, 25, canonical=False)
    assert stored_counts(tmp_path / "x") == {k: c for k, c in expected.items() if c >= min_count}
    histogram = json.loads((tmp_path / "x.json").read_text())["histogram"]
    assert histogram == Counter(map(str, expected.values()))


@pytest.mark.parametrize("copies", [127, 128, 10_000])
def test_a_pile_up_overflows_neither_count_nor_queue(copies):
    reads = ["A" * 31] * copies + ["C" * 900] * 12
    counted, _ = count_in_memory(reads, 31, AS_READ, min_count=2)
    assert dict(counted) == plain_counts(reads * 2, 31, canonical=False)


def test_the_sample_with_the_longest_fragments_sizes_a_batch(tmp_path):
    short, first, second = (
        Path(write_reads(tmp_path / f"{name}.fa", [name * length] * 3))
        for name, length in (("A", 200), ("C", 150), ("G", 100))
    )
    samples = [Sample("single", (Lane(short, None),)), Sample("paired", (Lane(first, second),))]
    assert batch_bytes(samples[:1]) == 2 * 200 * BATCH_FRAGMENTS
    assert batch_bytes(samples) == batch_bytes(samples[::-1]) == 2 * 250 * BATCH_FRAGMENTS


@pytest.mark.parametrize("gigabytes", [0.5, 1, 4])
@pytest.mark.parametrize("threads", [1, 2, 64])
@pytest.mark.parametrize("batch", [6e6, 13e6, 40e6])
def test_tables_leave_room_for_the_reads_in_flight(gigabytes, threads, batch):
    budget = divide_memory(gigabytes, threads, batch)
    assert 1 <= budget.threads <= threads
    assert 0 < budget.table_bytes < gigabytes * 1e9 - FIXED_BYTES - 2 * budget.threads * batch


def test_reads_too_long_for_the_memory_name_an_amount_that_works():
    with pytest.raises(UsageError, match=r"raise it to 1\.3 "):
        divide_memory(0.5, 2, 130e6)
    assert divide_memory(1.3, 2, 130e6).threads == 1
    assert divide_memory(4, 2, 130e6).threads == 2


def test_little_memory_takes_more_passes_to_the_same_result():
    reads = random_reads(np.random.default_rng(2), 200)
    roomy, one = count_in_memory(reads, 25, CANONICAL)
    tight, several = count_in_memory(reads, 25, CANONICAL, table_bytes=20_000, threads=2)
    assert (one, tight) == (1, roomy) and several > 2
    with pytest.raises(UsageError, match="--memory"):
        count_in_memory(reads, 25, CANONICAL, table_bytes=100)


def test_threads_do_not_change_the_bytes(tmp_path, experiment):
    for threads in "12":
        arguments = ["--samples", str(experiment / "samples.csv"), "--threads", threads]
        assert main(["kmerize", *arguments, "-o", str(tmp_path / threads)]) == 0
    for suffix in ("", ".json"):
        assert (tmp_path / f"1{suffix}").read_bytes() == (tmp_path / f"2{suffix}").read_bytes()


@pytest.mark.parametrize("kind, sense_share", [("fr", 0.98), ("rf", 0.02), ("none", 0.5)])
def test_strandedness_is_inferred(tmp_path, kind, sense_share):
    rng = np.random.default_rng(3)
    codons = [a + b + c for a in "ACGT" for b in "ACGT" for c in "ACGT"]
    coding = "".join(rng.choice(sorted(set(codons) - {"TAA", "TAG", "TGA"}), 3000))
    reads = [coding[at : at + 100] for at in rng.integers(8900, size=1500)]
    reads = [read if rng.random() < sense_share else other_strand(read) for read in reads]
    lane = Lane(Path(write_reads(tmp_path / "r.fa", reads)))
    samples = [Sample("a", (lane,)), Sample("b", (lane,), strandedness="fr"), Sample("c", (lane,))]
    assert strandedness_of(samples, threads=2) == [kind, "fr", kind]


def test_strand_disagreement_is_that_of_every_pair_of_sightings():
    rng = np.random.default_rng(5)
    gene = "".join(rng.choice(list("ACGTN"), 400, p=[0.248] * 4 + [0.008]))
    reads = [gene[at : at + size] for at, size in rng.integers((380, 200), size=(40, 2))]
    reads = [other_strand(read) if rng.random() < 0.3 else read for read in reads]
    sightings = {}
    for read in reads:
        for end in range(strand.OVERLAP_K, min(len(read), strand.SAMPLED_BASES) + 1):
            if "N" not in (word := read[end - strand.OVERLAP_K : end]):
                sightings.setdefault(min(word, other_strand(word)), []).append(word)
    chances = [
        np.mean([one != other for one, other in combinations(seen, 2)])
        for seen in sightings.values()
        if len(seen) > 1
    ]
    bases = encode("".join(reads).encode())
    rows = strand._as_rows(Reads(bases, bases, offsets_of(list(map(len, reads)))))
    assert strand._strand_disagreement(rows) == pytest.approx((len(chances), np.mean(chances)))


def test_a_version_1_file_still_opens():
    counts = stored_counts(STORED / "v1.kmers")
    assert counts == plain_counts(["ACGTTGCATGCCGATAGGCTTAACGGATCC"] * 3, 25, canonical=True)


def test_kmers_that_are_too_long_for_k_are_refused(tmp_path):
    with open(tmp_path / "x.kmers", "wb") as out:
        writer = KmerWriter(out, 17, False, 1)
        writer.write(np.array([4**17]), np.array([1]))
        writer.finish({"samples": []})
    with pytest.raises(DataError, match="damaged"):
        stored_counts(tmp_path / "x.kmers")


def test_unequal_mates_leave_no_output(tmp_path, capsys):
    first, second = (write_reads(tmp_path / f"{n}.fa", ["ACGT" * 9] * n) for n in (3, 4))
    assert main(["kmerize", "-1", first, "-2", second, "-o", str(tmp_path / "x.kmers")]) == 1
    assert "3.fa ends after record 3" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["3.fa", "4.fa"]
