"""Small alignment files for tests, and a fuzzer for their reader.

A longer run: NUMBA_BOUNDSCHECK=1 python tests/support/alignment_files.py 200000
"""

import gzip
import random
import struct
import sys
import tempfile
import zlib
from pathlib import Path

import pysam

from bayestx.core.errors import DataError
from bayestx.formats.alignments.bgzf import END_MARKER
from bayestx.formats.alignments.reader import AlignmentFile

LENGTHS = {"chr1": 50_000, "chr2": 20_000}
CIGARS = ["40M", "3S37M", "2H5S30M5S1H", "10M300N30M", "10=1X9=2I18M", "9M2D11M90N5M70N15M"]
TAGS = ["NH:i:1", "NH:i:300\tHI:i:70000", "XS:A:-\tNM:i:2", "XS:i:-8\tnM:i:3", "ts:A:+"]
TAGS += ["ZB:B:s,1,-2\tMD:Z:40\tZF:f:0.5\tXS:A:+", "ZH:H:1AE3\tNM:i:1\tnM:i:4\tts:A:-"]


def record(name="r", flag=0, chrom="chr1", start=100, cigar="4M", bases="*", qualities="*", *tags):
    fields = [name, flag, chrom, start + 1, 60, cigar, "*", 0, 0, bases, qualities, *tags]
    return "\t".join(map(str, fields))


def random_records(count, seed=0):
    """Sorted, with every kind of CIGAR and tag."""
    rng = random.Random(seed)
    places = sorted((rng.choice(list(LENGTHS)), rng.randrange(19_000)) for _ in range(count))
    return [
        record(
            f"read{i}",
            rng.choice([0, 16, 256, 512, 2064]),
            chrom,
            start,
            rng.choice(CIGARS),
            "".join(rng.choices("ACGTN", k=40)),
            "".join(rng.choices("#5AI", k=40)),
            rng.choice(TAGS),
        )
        for i, (chrom, start) in enumerate(places)
    ]


def write_sam(path, records, lengths=LENGTHS):
    header = [f"@SQ\tSN:{name}\tLN:{length}" for name, length in lengths.items()]
    path.write_text("".join(f"{line}\n" for line in [*header, *records]))
    return path


def write_bam(path, records, lengths=LENGTHS, genome=None):
    """CRAM, if there is a genome."""
    sam = write_sam(path.with_name(f"{path.name}.text"), records, lengths)
    options = {"mode": "wc", "reference_filename": str(genome)} if genome else {"mode": "wb"}
    with pysam.AlignmentFile(sam, check_sq=False) as source:
        with pysam.AlignmentFile(path, template=source, **options) as out:
            for read in source.fetch(until_eof=True):
                out.write(read)
    return path


def as_bgzf(plain, block_bytes):
    """Cut anywhere, as Picard does; htslib keeps records whole."""
    blocks = []
    for at in range(0, len(plain), block_bytes):
        part = plain[at : at + block_bytes]
        packed = zlib.compress(part, 1, wbits=-15)
        blocks += [END_MARKER[:16], struct.pack("<H", len(packed) + 25), packed]
        blocks += [struct.pack("<II", zlib.crc32(part), len(part))]
    return b"".join(blocks) + END_MARKER


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data))
        new = rng.choice([rng.randbytes(1), b"\xff" * 4, b"\0", b"\xff\xff\xff\x7f", b"CGBI", b""])
        data[at : at + (len(new) or 3)] = new
    return bytes(data)


def fuzz(rounds, folder):
    """How many damaged files were refused. Those that pass must keep the reader's promises."""
    rng, refused, path = random.Random(1), 0, folder / "fuzzed"
    bam = write_bam(folder / "clean.bam", random_records(12)).read_bytes()
    sam, plain = (folder / "clean.bam.text").read_bytes(), gzip.decompress(bam)
    for _ in range(rounds):
        kind = rng.choices([plain, bam, sam], [8, 1, 1])[0]
        damaged = mutated(kind, rng)
        path.write_bytes(as_bgzf(damaged, 500) if kind is plain else damaged)
        try:
            with AlignmentFile(path) as file:
                for batch in file.batches(sequences=True, batch_bytes=700):
                    for row in (batch.flag & 4 == 0).nonzero()[0]:
                        blocks = batch.blocks[slice(*batch.block_offsets[row : row + 2])].ravel()
                        assert 0 <= batch.start[row] == blocks[0]
                        assert batch.end[row] == blocks[-1] <= file.lengths[batch.reference[row]]
                        assert (blocks[1:] > blocks[:-1]).all()
        except DataError as error:
            assert "\n" not in str(error)
            refused += 1
    return refused


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(fuzz(int(sys.argv[1]), Path(scratch)))
