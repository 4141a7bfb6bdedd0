import gzip
import itertools
import os
import random
import subprocess
import sys
import threading

import alignment_files
import numpy as np
import pysam
import pytest
from alignment_files import LENGTHS, as_bgzf, random_records, record, write_bam, write_sam

from bayestx.core.errors import DataError
from bayestx.core.sequence import decode
from bayestx.formats.alignments import aligned_reads, bgzf, reference_names
from bayestx.formats.alignments.reader import AlignmentFile

RECORDS = random_records(3000)


def rows_of(path, genome=None, threads=1, **options):
    rows = []
    with AlignmentFile(path, genome, threads) as file:
        for b in file.batches(sequences=True, **options):
            for i in range(len(b.flag)):
                bases = slice(*b.base_offsets[i : i + 2])
                rows.append(
                    {
                        "place": (b.flag[i], b.reference[i], b.start[i], b.end[i], b.mapq[i]),
                        "tags": (b.hits[i], b.hit_index[i], b.mismatches[i], b.strand[i]),
                        "clips": b.clips[i].tolist(),
                        "blocks": b.blocks[slice(*b.block_offsets[i : i + 2])].tolist(),
                        "cigar": [
                            (c & 15, c >> 4) for c in b.cigar[slice(*b.cigar_offsets[i : i + 2])]
                        ],
                        "read": (decode(b.bases[bases]), b.qualities[bases].tolist()),
                    }
                )
    return rows


def plain_row(read):
    tags = dict(read.get_tags())
    strand = {"+": 1, "-": -1}.get(tags.get("XS"), 0)
    strand = strand or {"+": 1, "-": -1}.get(tags.get("ts"), 0) * (-1 if read.is_reverse else 1)
    blocks = [[read.reference_start] * 2]
    for operation, length in read.cigartuples:
        if operation == pysam.CREF_SKIP:
            blocks.append([blocks[-1][1] + length] * 2)
        elif operation in (pysam.CMATCH, pysam.CDEL, pysam.CEQUAL, pysam.CDIFF):
            blocks[-1][1] += length
    mismatches = tags.get("NM", tags.get("nM", -1))
    return {
        "place": (read.flag, read.reference_id, read.reference_start, read.reference_end, 60),
        "tags": (tags.get("NH", 0), tags.get("HI", 0), mismatches, strand),
        "clips": [read.query_alignment_start, read.query_length - read.query_alignment_end],
        "blocks": blocks,
        "cigar": read.cigartuples,
        "read": (read.query_sequence, list(read.query_qualities)),
    }


@pytest.fixture
def bam(tmp_path):
    return write_bam(tmp_path / "reads", RECORDS)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    with pysam.AlignmentFile(write_sam(tmp_path_factory.mktemp("sam") / "x", RECORDS)) as file:
        return [plain_row(read) for read in file]


def write_genome(path, lengths=LENGTHS, seed=0):
    rng = random.Random(seed)
    lines = [f">{name}\n{''.join(rng.choices('ACGT', k=n))}\n" for name, n in lengths.items()]
    path.write_text("".join(lines))
    return path


@pytest.mark.parametrize("kind", ["bam", "cut bam", "sam", "gzip sam", "crlf sam"])
def test_columns_match_pysam(bam, expected, kind):
    plain, text = gzip.decompress(bam.read_bytes()), bam.with_suffix(".text").read_bytes()
    content = {
        "bam": bam.read_bytes(),
        "cut bam": as_bgzf(plain, 97),
        "sam": text,
        "gzip sam": gzip.compress(text, 1),
        "crlf sam": text.replace(b"\n", b"\r\n"),
    }
    bam.write_bytes(content[kind])
    assert rows_of(bam, threads=2, batch_bytes=5000, require_sorted=True) == expected


def test_an_isal_build_that_hides_its_functions_reads_the_same(bam, expected, monkeypatch):
    monkeypatch.setattr(bgzf, "_isal_functions", lambda: None)
    assert rows_of(bam, threads=2) == expected


def test_threads_do_not_move_batch_ends(bam):
    one, three = (
        [len(batch.flag) for batch in AlignmentFile(bam, threads=n).batches(batch_bytes=100_000)]
        for n in (1, 3)
    )
    assert one == three and len(one) > 2


def test_a_pipe_can_be_read_twice(bam, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[bam.read_bytes()], daemon=True).start()
    with AlignmentFile(pipe) as file:
        assert [sum(len(b.flag) for b in file.batches()) for _ in range(2)] == [len(RECORDS)] * 2


@pytest.mark.parametrize("index", ["none", "bai", "csi", "stale"])
def test_regions(bam, expected, index):
    if index == "stale":
        write_bam(bam, RECORDS[2000:])
    if index != "none":
        pysam.index(*["-c"] * (index == "csi"), str(bam))
    if index == "stale":
        os.utime(f"{bam}.bai", (0, 0))
        write_bam(bam, RECORDS)
    for region in [
        ("chr1", 0, 90),
        ("chr1", 9000, 2**40),
        ("chr2", 400, 7000),
        ("chr1", 30_000, 40_000),
    ]:
        name, start, end = region
        inside = [
            row
            for row in expected
            if row["place"][1] == list(LENGTHS).index(name)
            and row["place"][2] < end
            and row["place"][3] > start
        ]
        assert rows_of(bam, region=region, batch_bytes=1000) == inside
    with pytest.raises(DataError, match="no sequence '1'.*'chr1'"):
        rows_of(bam, region=("1", 0, 10))


def test_cram_needs_its_own_genome_and_writes_nothing_beside_it(tmp_path, expected):
    genome = write_genome(tmp_path / "genome.fa")
    cram = write_bam(tmp_path / "reads", RECORDS, genome=genome)
    pysam.index(str(cram))
    packed = tmp_path / "genome.gz"
    packed.write_bytes(gzip.compress(genome.read_bytes()))
    (tmp_path / "genome.fa.fai").unlink()
    for fasta in genome, packed:
        found = rows_of(cram, fasta)
        for key in "place", "blocks", "read":  # CRAM recomputes NM, and turns = and X into M
            assert [row[key] for row in found] == [row[key] for row in expected]
    assert rows_of(cram, genome, region=("chr2", 0, 10**6)) == [r for r in found if r["place"][1]]
    assert not list(tmp_path.glob("*.fai"))
    with pytest.raises(DataError, match="--genome"):
        rows_of(cram)
    with pytest.raises(DataError, match="lacks 1 of the sequences.*'chr2'"):
        rows_of(cram, write_genome(tmp_path / "part.fa", {"chr1": LENGTHS["chr1"]}))
    with pytest.raises(DataError, match="another genome"):
        rows_of(cram, write_genome(tmp_path / "other.fa", seed=1))
    cram.write_bytes(cram.read_bytes()[:-38])
    with pytest.raises(DataError, match="cut short"):
        rows_of(cram, genome)


def test_odd_but_legal_records(tmp_path):
    records = [
        record(start=2_000_000_000),
        record(bases="ACGT"),
        record(cigar="1M1N" * 40_000 + "1M"),  # too many operations for the CIGAR field
        record(cigar="4I"),
        record(cigar="5N4M"),
        record(start=2**31 - 3),
    ]
    rows = rows_of(write_bam(tmp_path / "x", records, {"chr1": 2**31 - 1}))
    assert rows[0]["blocks"] == [[2_000_000_000, 2_000_000_004]] and rows[0]["read"] == ("", [])
    assert rows[1]["read"] == ("ACGT", [30] * 4)
    assert len(rows[2]["blocks"]) == 40_001
    assert [(row["place"][0], row["blocks"]) for row in rows[3:]] == [(4, [])] * 3


def test_thousands_of_contigs_and_no_records(tmp_path):
    lengths = {f"contig{i}": 1000 + i for i in range(20_000)}
    with AlignmentFile(write_bam(tmp_path / "x", [], lengths)) as file:
        assert dict(zip(file.references, file.lengths, strict=True)) == lengths
        assert list(file.batches()) == []


def test_mates_hash_alike(tmp_path):
    pairs = [("a", "a"), ("b/1", "b/2"), ("SRR9.1.1", "SRR9.1.2")]
    pairs += [("SRR9.1", "SRR9.1"), ("SRR9.2", "SRR9.2"), ("t.5.1", "t.5.1"), ("t.5.2", "t.5.2")]
    records = [record(n, flag) for pair in pairs for n, flag in zip(pair, (65, 129), strict=True)]
    (batch,) = AlignmentFile(write_bam(tmp_path / "x", records[:6] + records[10:])).batches()
    assert (batch.name_hash[::2] == batch.name_hash[1::2]).all()
    (batch,) = AlignmentFile(write_bam(tmp_path / "y", records[6:])).batches()
    assert (batch.name_hash[::2] == batch.name_hash[1::2]).all()
    assert len(set(batch.name_hash)) == 4


def test_disorder_is_named(tmp_path):
    records = [*RECORDS[:2500], record("stray", start=6), *RECORDS[2500:]]
    with pytest.raises(DataError, match=r"record 2,501 \('stray'\) at chr1:7 follows chr2:.*sort"):
        rows_of(write_bam(tmp_path / "x", records), batch_bytes=1, require_sorted=True)


@pytest.mark.parametrize("held", [1, bgzf.HEADROOM, bgzf.HEADROOM + 1])
def test_the_start_of_a_cut_record_is_put_before_the_next_group(bam, held):
    group = next(bgzf.pending(bgzf.file_pieces(bam), 1))()
    rest = np.random.default_rng(1).integers(256, size=held, dtype=np.uint8)
    expected = np.concatenate((rest, group))
    for plain in group.copy(), group:
        assert np.array_equal(bgzf.joined(rest, plain), expected)
    assert np.shares_memory(bgzf.joined(rest, group), group) == (held <= bgzf.HEADROOM)


def test_broken_files_are_refused(bam):
    whole, text = bam.read_bytes(), bam.with_suffix(".text").read_bytes()
    cases = [
        (b"", "empty"),
        (b"@read\nACGT\n+\nIIII\n", "not SAM, BAM or CRAM"),
        (b'{"htsget": {"urls": []}}', "not SAM, BAM or CRAM"),
        (gzip.decompress(whole), "lost its block compression"),
        (whole[:-28], "cut short"),
        (whole[:5000], "cut short"),
        (whole[:5000] + bytes(8) + whole[5008:], "compressed block"),
        (as_bgzf(gzip.decompress(whole)[:-9], 60_000), "cut short in record 3,000"),
        (text[: text.rindex(b"read2999") + 40], "record 3,000 is unreadable"),
        (gzip.compress(text)[:-2000], "unreadable"),
        (text + record(chrom="7").encode(), "record 3,001 is on a sequence that the header lacks"),
        (record().encode(), "header"),
        (b"@SQ\tSN:\xdf\tLN:9\nbroken\n", "record 1 is unreadable"),
    ]
    for content, message in cases:
        bam.write_bytes(content)
        with pytest.raises(DataError, match=message):
            rows_of(bam)


def test_fuzzing_with_bounds_checks():
    command = [sys.executable, alignment_files.__file__, "600"]
    refused = subprocess.check_output(command, env={**os.environ, "NUMBA_BOUNDSCHECK": "1"})
    assert 200 < int(refused) < 600


def test_references_of_the_wrong_kind_show_both_sides():
    genome, transcripts = {"chr1": 10**8}, {f"tx{i}": 2000 for i in range(5000)}
    with pytest.raises(DataError, match="'chr1' and the second '1'"):
        reference_names.check_same_genome("a.bam", genome, "g.fa", {"1": 10**8})
    with pytest.raises(DataError, match="100,000,000 bases in a.bam and 5 in g.fa"):
        reference_names.check_same_genome("a.bam", genome, "g.fa", {"chr1": 5})
    with pytest.raises(DataError, match="aligned to a genome.*'chr1'.*'tx0'"):
        reference_names.check_aligned_to_transcripts("a.bam", genome, "t.fa", transcripts)
    with pytest.raises(DataError, match="aligned to transcripts.*'tx0'.*chromosomes"):
        reference_names.check_aligned_to_genome("a.bam", transcripts, spliced=False)
    reference_names.check_aligned_to_genome("a.bam", transcripts, spliced=True)


@pytest.mark.parametrize("waiting_bases", [100, 10**6])
def test_reads_come_back_paired_and_as_sequenced(tmp_path, monkeypatch, waiting_bases):
    monkeypatch.setattr(aligned_reads, "WAITING_BASES", waiting_bases)
    monkeypatch.setattr(aligned_reads, "BATCH_BYTES", 1)
    rng, records, fragments = random.Random(0), [], []
    for i in range(1500):
        mates = ["".join(rng.choices("ACGTN", k=rng.randint(20, 30))) for _ in range(2)]
        if i % 50 == 0:
            mates[rng.randrange(2)] = ""
        fragments.append(tuple(mates))
        for bases, mate_flag in zip(mates, (65, 129), strict=True):
            state, qualities = rng.choice([0, 16, 4]), "I" + "#" * (len(bases) - 1)
            if state == 16:
                bases = bases[::-1].translate(str.maketrans("ACGT", "TGCA"))
                qualities = qualities[::-1]
            for extra in [0, *rng.choice([[], [256], [2048]])] if bases else []:
                flag = mate_flag | state | extra
                records.append(record(f"r{i}", flag, "chr1", 9, f"{len(bases)}M", bases, qualities))
    rng.shuffle(records)
    found = []
    for batch in aligned_reads.read_aligned_fragments(write_bam(tmp_path / "x", records)):
        sides = [np.split(reads.bases, reads.offsets[1:-1]) for reads in batch]
        found += [(decode(a), decode(b)) for a, b in zip(*sides, strict=True)]
        for reads in batch:
            assert (reads.qualities[reads.offsets[:-1][np.diff(reads.offsets) > 0]] == 40).all()
    assert sorted(found) == sorted(fragments)


def test_unaligned_single_reads(tmp_path):
    records = [record("same", 4, "*", -1, "*", bases, "IIII") for bases in ("ACGT", "GGGA")]
    for write in write_sam, write_bam:
        (batch,) = aligned_reads.read_aligned_fragments(write(tmp_path / "x", records, {}))
        assert batch.second is None and decode(batch.first.bases) == "ACGTGGGA"
    with pytest.raises(DataError, match="stores no read sequences"):
        list(aligned_reads.read_aligned_fragments(write_bam(tmp_path / "y", [record()])))


@pytest.mark.parametrize("kind", ["plain", "indexed", "cram"])
def test_runs_of_references_divide_the_records(tmp_path, kind):
    lengths = {"empty": 100, "chr1": 50_000, "bare": 100, "chr2": 20_000}
    genome = write_genome(tmp_path / "genome.fa", lengths) if kind == "cram" else None
    placed = record("mate", 4, "chr2", 19_500, "*", "ACGT", "IIII")
    records = [*RECORDS, placed, record("lost", 4, "*", -1, "*", "ACGT", "IIII")]
    path = write_bam(tmp_path / "reads", records, lengths, genome)
    if kind != "plain":
        pysam.index(str(path))
    with AlignmentFile(path, genome) as file:
        whole = np.concatenate([batch.name_hash for batch in file.batches()])
        for cuts in [0, 1, 2, 3, 4, 5], [0, 2, 2, 5]:
            shares = [file.batches(references=range(*pair)) for pair in itertools.pairwise(cuts)]
            found = [batch.name_hash for share in shares for batch in share]
            assert np.array_equal(np.concatenate(found), whole)
