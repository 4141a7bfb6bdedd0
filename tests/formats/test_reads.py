import bz2
import gzip
import io
import lzma
import os
import random
import threading

import numpy as np
import pytest
import zstandard
from pysam.libcbgzf import BGZFile

from bayestx.core.errors import DataError
from bayestx.core.sequence import decode
from bayestx.formats import streams
from bayestx.formats.fragments import check_reads, read_fragments, rereadable
from bayestx.formats.sequences import fastq, reads
from bayestx.formats.tables.sheet import Lane, Sample


@pytest.fixture(autouse=True)
def small_buffers(monkeypatch):
    """Small files then cross many buffer and batch boundaries."""
    monkeypatch.setattr(fastq, "TEXT_BYTES", 4096)
    monkeypatch.setattr(reads, "BATCH_FRAGMENTS", 32)


def random_reads(seed, count=100):
    rng = random.Random(seed)
    lengths = [rng.choice([0, 1, 12, 75, 150, rng.randrange(300)]) for _ in range(count)]
    return [("".join(rng.choices("ACGTN", k=n)), rng.choices(range(42), k=n)) for n in lengths]


FIRST, SECOND = random_reads(1), random_reads(2)


def as_fastq(records, name="r{}", offset=33, width=10_000):
    def wrapped(text):
        return "\n".join(text[at : at + width] for at in range(0, len(text), width))

    return "".join(
        f"@{name.format(n)}\n{wrapped(bases)}\n+\n"
        f"{wrapped(bytes(q + offset for q in qs).decode())}\n"
        for n, (bases, qs) in enumerate(records, 1)
    ).encode()


def sample_of(folder, *contents):
    paths = [folder / f"reads{n}" for n in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    return Sample("s", (Lane(*paths),))


def mates_of(sample, threads=1):
    mates = [], []
    for batch in read_fragments(sample, threads):
        for records, part in zip(mates, batch, strict=True):
            if part is not None:
                spans = map(slice, part.offsets[:-1], part.offsets[1:])
                records += [(decode(part.bases[s]), part.qualities[s].tolist()) for s in spans]
    return mates


TEXT = as_fastq(FIRST)
DIALECTS = {
    "plain": TEXT,
    "gzip": gzip.compress(TEXT),
    "gzip members": gzip.compress(TEXT[:999]) + gzip.compress(b"") + gzip.compress(TEXT[999:]),
    "bzip2 streams": bz2.compress(TEXT[:999]) + bz2.compress(TEXT[999:]),
    "xz": lzma.compress(TEXT),
    "zstd frames": zstandard.compress(TEXT[:999]) + zstandard.compress(TEXT[999:]),
    "crlf": TEXT.replace(b"\n", b"\r\n"),
    "byte-order mark": b"\xef\xbb\xbf" + TEXT,
    "no final newline": TEXT[:-1],
    "blank lines": b"\n" + TEXT + b"\n\n",
    "wrapped": as_fastq(FIRST, width=7),
    "repeated name": TEXT.replace(b"\n+\n", b"\n+name\n"),
    "lower case rna": as_fastq([(b.lower().replace("t", "u"), q) for b, q in FIRST]),
    "iupac": as_fastq([(b.replace("N", "R", 3).replace("N", "."), q) for b, q in FIRST]),
    "phred+64": as_fastq(FIRST, offset=64),
    "sra spots": as_fastq(FIRST, "SRR1.{} length=75"),
    "one name": as_fastq(FIRST, "read"),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_reads(tmp_path, dialect):
    assert mates_of(sample_of(tmp_path, DIALECTS[dialect])) == (FIRST, [])


def test_bgzip(tmp_path):
    with BGZFile(str(tmp_path / "reads"), "wb") as out:
        out.write(TEXT)
    assert mates_of(Sample("s", (Lane(tmp_path / "reads"),))) == (FIRST, [])


def test_fasta_reads_get_one_quality(tmp_path):
    text = "".join(f">r{n}\n{b[:9]}\n{b[9:]}\n" for n, (b, _) in enumerate(FIRST))
    expected = [(bases, [fastq.FASTA_QUALITY] * len(bases)) for bases, _ in FIRST]
    assert mates_of(sample_of(tmp_path, text.encode())) == (expected, [])


def test_uniformly_high_qualities_are_not_taken_for_phred64(tmp_path):
    records = [("ACGT", [40, 41, 45, 40])] * 3
    assert mates_of(sample_of(tmp_path, as_fastq(records)))[0] == records


NAMES = [
    ("r{}/1", "r{}/2"),
    ("M:1:{} 1:N:0", "M:1:{} 2:N:0"),
    ("SRR1.{}.1 x", "SRR1.{}.2 x"),
    ("SRR1.{}", "SRR1.{}"),
    ("r{}_1", "r{}_2"),
]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("names", NAMES)
def test_pairs_in_two_files_or_interleaved(tmp_path, names, threads):
    texts = [as_fastq(*mate) for mate in zip((FIRST, SECOND), names, strict=True)]
    two_files = sample_of(tmp_path, *texts)
    assert mates_of(two_files, threads) == (FIRST, SECOND)
    sizes = [batch.size for batch in read_fragments(two_files, threads)]
    lines = [text.splitlines(keepends=True) for text in texts]
    mixed = [line for at in range(0, 400, 4) for mate in lines for line in mate[at : at + 4]]
    interleaved = sample_of(tmp_path, b"".join(mixed))
    assert mates_of(interleaved, threads) == (FIRST, SECOND)
    assert [batch.size for batch in read_fragments(interleaved, threads)] == sizes
    for orphan in (5, 150, 199):
        with pytest.raises(DataError, match="mate does not follow"):
            mates_of(sample_of(tmp_path, b"".join(mixed[: 4 * orphan] + mixed[4 * orphan + 4 :])))


def test_two_sra_spots_are_not_a_pair(tmp_path):
    assert mates_of(sample_of(tmp_path, as_fastq(FIRST[:2], "SRR1.{}"))) == (FIRST[:2], [])
    doubled = b"".join(as_fastq([FIRST[n], SECOND[n]], f"SRR1.{n + 1}") for n in range(2))
    assert mates_of(sample_of(tmp_path, doubled)) == (FIRST[:2], SECOND[:2])


GOOD = b"@a\nACGT\n+\nIIII\n"
WITHOUT_40TH = TEXT[: TEXT.index(b"@r40\n")] + TEXT[TEXT.index(b"@r41\n") :]
REFUSED = {
    "record 2.*cut short": [GOOD + b"@b\nACGT\n+\nII"],
    "record 2 .'@b'.*cut short": [GOOD + b"@b\nAC"],
    "record 1.*differ in length": [b"@a\nACGT\n+\nIII\n" + GOOD],
    "record 2.*differ in length": [GOOD + b"@b\nACGT\n+\nIIIII\n" + GOOD],
    "record 2.*header should begin": [GOOD + b"b\nACGT\n+\nIIII\n"],
    "record 2: '0' is not a base": [GOOD + b"@b\nT012\n+\nIIII\n"],
    "record 2: ' ' is not a quality": [GOOD + b"@b\nACGT\n+\nI II\n"],
    "record 2.*minimap2": [GOOD + as_fastq([("A" * 1001, [9] * 1001)])],
    "record 1.*long-read": [as_fastq([("A" * 9000, [9] * 9000)])],
    "record 1.*longer than 4,096 bytes": [b"@" + b"x" * 9000],
    "compressed data is cut short": [gzip.compress(TEXT)[:-3]],
    "compressed data is cut": [zstandard.compress(TEXT)[:-3]],
    "compressed data is": [bz2.compress(TEXT)[:-3]],
    "compressed data is damaged": [gzip.compress(TEXT)[:-8] + bytes(8)],
    "not FASTQ or FASTA": [b"sample,fastq_1\n"],
    "is a BAM file": [gzip.compress(b"BAM\1....")],
    "is a SAM file": [b"@HD\tVN:1.6\n"],
    "has no reads": [b""],
    "record 40.*out of step": [WITHOUT_40TH, as_fastq(SECOND)],
    "reads1 ends after record 64": [TEXT, as_fastq(SECOND[:64])],
    "reads0 ends after record 99": [as_fastq(FIRST[:99]), as_fastq(SECOND)],
    "hold the same reads": [TEXT, gzip.compress(TEXT)],
}


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("message", REFUSED)
def test_broken_reads_are_refused(tmp_path, message, threads):
    with pytest.raises(DataError, match=message) as error:
        mates_of(sample_of(tmp_path, *REFUSED[message]), threads)
    assert str(tmp_path) in str(error.value)


def test_one_file_as_both_mates_even_through_a_link(tmp_path):
    path = sample_of(tmp_path, TEXT).files[0]
    (tmp_path / "link").symlink_to(path)
    with pytest.raises(DataError, match="same file twice"):
        mates_of(Sample("s", (Lane(path, tmp_path / "link"),)))


def test_lanes_follow_one_another_and_share_a_layout(tmp_path):
    a, b = sample_of(tmp_path, TEXT, as_fastq(SECOND)).files
    (tmp_path / "empty").touch()
    lanes = Lane(a), Lane(tmp_path / "empty"), Lane(b)
    assert mates_of(Sample("s", lanes)) == (FIRST + SECOND, [])
    (tmp_path / "single").write_bytes(TEXT)
    for read in (mates_of, check_reads):
        with pytest.raises(DataError, match="mixes paired and single-end"):
            read(Sample("s", (Lane(a, b), Lane(tmp_path / "single"))))


def piped_pair(folder, count):
    """Two pipes that one writer fills in turn, as `samtools fastq` would."""
    paths = folder / "pipe1", folder / "pipe2"
    for path in paths:
        os.mkfifo(path)

    def write():
        with open(paths[0], "wb", 0) as first, open(paths[1], "wb", 0) as second:
            for _ in range(count):
                first.write(gzip.compress(TEXT))
                second.write(as_fastq(SECOND))

    threading.Thread(target=write, daemon=True).start()
    return Sample("s", (Lane(*paths),))


def test_pipes_fed_by_one_writer(tmp_path):
    assert mates_of(piped_pair(tmp_path, 20)) == (FIRST * 20, SECOND * 20)


@pytest.mark.parametrize("dialect", ["gzip members", "bzip2 streams", "xz", "zstd frames", "plain"])
def test_input_that_trickles_in(tmp_path, monkeypatch, dialect):
    class Trickle(io.FileIO):
        def readinto(self, buffer):
            return super().readinto(memoryview(buffer)[:3])

    monkeypatch.setattr(streams, "open", lambda path, *_, **__: Trickle(path), raising=False)
    assert mates_of(sample_of(tmp_path, DIALECTS[dialect])) == (FIRST, [])


def test_pipes_are_spooled_for_several_passes(tmp_path):
    with rereadable([piped_pair(tmp_path, 20)]) as (sample,):
        assert mates_of(sample) == mates_of(sample) == (FIRST * 20, SECOND * 20)
    assert not any(path.exists() for path in sample.files)


def test_a_fault_in_a_spooled_pipe_names_the_pipe(tmp_path):
    with pytest.raises(DataError, match=f"^{tmp_path}/pipe1"):
        with rereadable([piped_pair(tmp_path, 0)]) as (sample,):
            mates_of(sample)


def test_a_reader_that_stops_early_leaves_no_thread(tmp_path):
    before = set(threading.enumerate())
    batches = read_fragments(sample_of(tmp_path, TEXT * 9, as_fastq(SECOND) * 9), threads=2)
    assert next(batches).first.bases.dtype == np.uint8
    batches.close()
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
