"""Feeds damaged files to each parser. Run by test_fuzz.py in a process with bounds checks on.

    NUMBA_BOUNDSCHECK=1 python tests/support/fuzzing.py FOLDER EXAMPLES

A parser must return something consistent or raise one line of DataError. The input that made it
do anything else is left in FOLDER.
"""

import bz2
import faulthandler
import gzip
import logging
import lzma
import random
import sys
import zlib
from pathlib import Path

import numba
import numpy as np
import zstandard

from bayestx.core.errors import DataError
from bayestx.formats.fragments import read_fragments
from bayestx.formats.sequences import fasta, fastq, reads
from bayestx.formats.stored import records
from bayestx.formats.tables.annotation import read_annotation
from bayestx.formats.tables.config import read_config
from bayestx.formats.tables.delimited import read_table
from bayestx.formats.tables.sheet import Lane, Sample, read_sheet
from bayestx.formats.tables.tx2gene import read_gene_map

SECONDS_TO_CALL_A_HANG = 300
TOKENS = [
    *(bytes([byte]) for byte in b"\n\r\t @+>\"',;=|#:[]{}&*!%-.\\0\0\xff"),
    *(b"\n\n", b"\xef\xbb\xbf", b"\xff\xfe", b"-1", b"9" * 30, b"1e999", b"A" * 1001, b"\xc2\xb2"),
]
COMPRESSORS = [
    gzip.compress,
    bz2.compress,
    zstandard.compress,
    lambda b: lzma.compress(b, preset=0),
]
FASTQ = b"".join(
    b"@r%d/%d x\n%s\n+\n%s\n" % (n // 2, n % 2 + 1, b"ACGTN" * (n % 7), b"I@+5#" * (n % 7))
    for n in range(40)
)
FASTA = b">a gene=g\nACGTACGTAC\nGTNNacgu\n>ENST1.1|ENSG1.1|\n\n>c\r\n" + b"ACGTTGCA\r\n" * 30
SHEET = b'sample,fastq_1,fastq_2,condition,strandedness,x\na,1,2,A,rf,"p,q"\na,3,4,,,\nb,5,,B,,r\n'
GTF = b"".join(
    b'1\ts\t%s\t%d\t%d\t.\t+\t.\tgene_id "g"; transcript_id "t"; n 1;\n' % row
    for row in [(b"transcript", 1, 90), (b"exon", 1, 9), (b"CDS", 3, 9), (b"exon", 50, 90)]
)
GFF3 = b"".join(
    b"1\ts\t%s\t1\t9\t.\t-\t.\t%s\n" % row
    for row in [(b"gene", b"ID=g"), (b"mRNA", b"ID=t;Parent=g"), (b"exon", b"Parent=t,u%2C")]
)


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        size = rng.choice([0, 1, 1, 4, 40])
        pieces = [b"", rng.randbytes(size), rng.choice(TOKENS), data[other : other + 60]]
        data[at : at + size if rng.random() < 0.9 else None] = rng.choice(pieces)
    return bytes(data)


def check_batches(*paths):
    for batch in read_fragments(Sample("s", (Lane(*paths),))):
        for mate in filter(None, batch):
            lengths = np.diff(mate.offsets)
            assert mate.size == batch.size and mate.offsets[0] == 0
            assert lengths.min() >= 0 and lengths.max() <= reads.MAX_READ_LENGTH
            assert mate.offsets[-1] == len(mate.bases) == len(mate.qualities)
            assert (mate.bases <= 4).all() and (mate.qualities <= 93).all()


def check_genome(path):
    genome = fasta.Genome(path)
    fetched = [genome.fetch(name, 0, size).tolist() for name, size in genome.lengths.items()]
    assert fetched == [record.bases.tolist() for record in fasta.iter_fasta(path)]


def check_annotation(path):
    transcripts = read_annotation(path)
    assert len({t.name for t in transcripts}) == len(transcripts)
    for t in transcripts:
        assert t.start >= 0 and (np.diff(np.ravel(t.exons)) > 0).all()


def check_sheet(path):
    for sample in read_sheet(path):
        assert (path / sample.name).resolve().parent == path.resolve()


def check_table(path):
    table = read_table(path)
    assert {len(row) for row in table.rows} <= {len(table.header)}
    table.numbers(table.header[-1])


def read_container(path):
    with records.RecordReader(path, "fuzz", 1, "fuzzing") as reader:
        parts = [*reader, reader.trailer]
        return reader.header, [(p.facts, [a.tolist() for a in p.arrays.values()]) for p in parts]


def write_container(path, frame):
    with open(path, "wb") as out:
        writer = records.RecordWriter(out, "fuzz", 1, {"k": 25})
        writer.write(frame)
        writer.finish(records.Record({}, {"zeros": np.zeros((9, 9))}))
    return path.read_bytes()


def targets(folder):
    """Each parser's name, an input that it accepts, and a function of a path."""
    mate = folder / "mate"
    mate.write_bytes(FASTQ.replace(b"ACG", b"TTT"))
    yield "interleaved", FASTQ, check_batches
    yield "paired", FASTQ, lambda path: check_batches(path, mate)
    yield "fasta-reads", FASTA, check_batches
    yield "fasta", FASTA, fasta.read_fasta
    yield "genome", FASTA, check_genome
    yield "gtf", GTF, check_annotation
    yield "gff3", GFF3, check_annotation
    yield "sheet", SHEET, check_sheet
    yield "table", b"title\n\nname\tn\na\t1.5\nb\tNA\n", check_table
    yield "tx2gene", b"gene_id;tx\ng;t1\ng;t2\n", lambda path: read_gene_map(path, ["t1", "t"], "x")
    yield "tx2gene-gtf", GTF, lambda path: read_gene_map(path, ["t1", "t"], "x")
    yield "config", b'a: [x, "y\\t"]\nb:\n  - 1\n', lambda path: read_config(path, ["a", "b"])

    frame = records.pack_record(records.Record({"a": 1}, {"x": np.arange(6).reshape(2, 3)}), False)
    whole = write_container(mate.with_name("whole"), frame)
    expected = read_container(mate.with_name("whole"))

    def same_or_refused(path):
        assert read_container(path) == expected

    def with_a_true_checksum(path):
        plain = path.read_bytes()
        sealed = records.FRAME.pack(len(plain), len(plain), zlib.crc32(plain)) + plain
        write_container(path, sealed)
        read_container(path)

    yield "container", whole, same_or_refused
    yield "frame", frame[records.FRAME.size :], with_a_true_checksum


def fuzz(folder, examples):
    assert numba.config.BOUNDSCHECK
    logging.disable()
    fastq.TEXT_BYTES, reads.BATCH_FRAGMENTS, fasta.CHUNK_BYTES, fasta.BLOCK_BYTES = 1200, 4, 64, 16
    for name, valid, parse in targets(folder):
        path = folder / name
        path.write_bytes(valid)
        parse(path)
        refused = 0
        for example in range(examples):
            faulthandler.dump_traceback_later(SECONDS_TO_CALL_A_HANG, exit=True)
            rng = random.Random(f"{name} {example}")
            if example % 8 or name in ("container", "frame"):
                path.write_bytes(mutated(valid, rng))
            else:
                path.write_bytes(mutated(rng.choice(COMPRESSORS)(valid), rng))
            try:
                parse(path)
            except DataError as error:
                assert str(folder) in str(error), error
                refused += 1
        print(f"{name}: {refused} of {examples} refused")


if __name__ == "__main__":
    fuzz(Path(sys.argv[1]), int(sys.argv[2]))
