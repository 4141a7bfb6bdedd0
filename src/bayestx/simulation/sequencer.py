"""Turn one sample's fragment counts into FASTQ files and a sorted, indexed BAM."""

import struct
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pysam
from isal import igzip, isal_zlib

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.progress import progress
from bayestx.core.threads import ordered_map
from bayestx.simulation import reads
from bayestx.simulation.fragments import SimulatedLibrary, choose_fragments

BATCH = 1 << 15
COMPRESSION_LEVEL = 0  # at ISA-L's level 1, the bytes now and then depend on a memory address
BGZF_BLOCK = 0xFF00
BGZF_HEADER = bytes.fromhex("1f8b08040000000000ff060042430200")
BGZF_END = BGZF_HEADER + bytes.fromhex("1b0003000000000000000000")
LONGEST_FOR_BAI = 1 << 29
QUALITY_BINS = np.array([2, 12, 23, 37], np.uint8)  # as a NovaSeq reports them
QUALITY_PROFILES = 8192


def _quality_profiles(rng: np.random.Generator, length: int) -> Bytes:
    """Some reads are poor all along, and all decay toward their ends."""
    poorness = 0.02 * rng.lognormal(0, 0.9, (QUALITY_PROFILES, 1))
    draws = rng.random((QUALITY_PROFILES, length)) / poorness / np.linspace(0.7, 2.0, length)
    return QUALITY_BINS[np.searchsorted([0.002, 0.45, 1.0], draws)]


def _scratch(library: SimulatedLibrary) -> reads.Scratch:
    exons, blocks = np.empty((2, library.most_exons, 2), np.int64)
    bases, qualities = np.empty((2, library.read_length), np.uint8)
    return reads.Scratch(np.empty(4, np.uint64), exons, blocks, bases, qualities)


def _in_batches(work: Callable[[int, int], None], total: int, threads: int) -> None:
    for _ in ordered_map(lambda i: work(i, min(i + BATCH, total)), range(0, total, BATCH), threads):
        pass


def draw_run(
    rng: np.random.Generator, library: SimulatedLibrary, counts: Int64s, mates: int, threads: int
) -> reads.SequencingRun:
    """`counts[s]` fragments of each source, shuffled."""
    sources = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    keys = np.empty(len(sources), np.int64)
    streams = rng.integers(1, 1 << 64, (len(sources) // BATCH + 1, 4), np.uint64)

    def choose(begin: int, end: int) -> None:
        choose_fragments(library, sources[begin:end], streams[begin // BATCH], keys[begin:end])

    _in_batches(choose, len(sources), threads)
    order = rng.permutation(len(sources))
    qualities = _quality_profiles(rng, library.read_length)
    return reads.SequencingRun(
        sources[order], keys[order], qualities, int(rng.integers(1 << 62)), mates
    )


def write_fastq(
    path: Path, library: SimulatedLibrary, run: reads.SequencingRun, mate: int, threads: int
) -> None:
    total = len(run.keys)

    def member(begin: int) -> bytes:
        out = np.empty(BATCH * (2 * library.read_length + reads.NAME_DIGITS + 6), np.uint8)
        end = min(begin + BATCH, total)
        size = reads.fastq_text(library, run, begin, end, mate, _scratch(library), out)
        return igzip.compress(out[:size].data, COMPRESSION_LEVEL, mtime=0)

    members = ordered_map(member, range(0, total, BATCH), threads)
    with path.open("wb") as file:
        file.writelines(progress(members, f"reads of {path.name}", total, lambda _: BATCH))


def _bgzf(data: memoryview) -> bytes:
    parts = []
    for begin in range(0, len(data), BGZF_BLOCK):
        block = data[begin : begin + BGZF_BLOCK]
        packed = isal_zlib.compress(block, COMPRESSION_LEVEL, wbits=-15)
        trailer = struct.pack("<II", isal_zlib.crc32(block), len(block))
        parts += [BGZF_HEADER, struct.pack("<H", len(packed) + 25), packed, trailer]
    return b"".join(parts)


def _bam_header(names: Sequence[str], lengths: Sequence[int]) -> bytes:
    references = list(zip((name.encode() for name in names), lengths, strict=True))
    text = b"@HD\tVN:1.6\tSO:coordinate\n"
    text += b"".join(b"@SQ\tSN:%s\tLN:%d\n" % reference for reference in references)
    parts = [b"BAM\1", struct.pack("<i", len(text)), text, struct.pack("<i", len(references))]
    for name, length in references:
        parts += [struct.pack("<i", len(name) + 1), name, b"\0", struct.pack("<i", length)]
    return b"".join(parts)


def write_bam(
    path: Path,
    names: Sequence[str],
    library: SimulatedLibrary,
    run: reads.SequencingRun,
    threads: int,
) -> None:
    starts = np.empty((len(run.keys), run.mates), np.int64)

    def place(begin: int, end: int) -> None:
        reads.alignment_starts(library, run, begin, end, _scratch(library), starts)

    _in_batches(place, len(starts), threads)
    order = np.argsort(starts.ravel(), kind="stable")
    most_blocks = min(library.most_exons, library.read_length)
    longest_record = 80 + 2 * library.read_length + 8 * most_blocks

    def blocks(begin: int) -> bytes:
        out = np.empty(BATCH * longest_record, np.uint8)
        size = reads.bam_records(library, run, order[begin : begin + BATCH], _scratch(library), out)
        return _bgzf(out[:size].data)

    lengths = np.diff(library.chromosomes).tolist()
    batches = ordered_map(blocks, range(0, len(order), BATCH), threads)
    with path.open("wb") as file:
        file.write(_bgzf(memoryview(_bam_header(names, lengths))))
        file.writelines(progress(batches, f"reads of {path.name}", len(order), lambda _: BATCH))
        file.write(BGZF_END)
    pysam.index("-c" if max(lengths) >= LONGEST_FOR_BAI else "-b", str(path.absolute()))
