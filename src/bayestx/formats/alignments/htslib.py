"""What pysam does for the alignment reader: SAM and CRAM become BAM, and indexes are searched."""

import gzip
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

import pysam

from bayestx.core.errors import DataError
from bayestx.formats.alignments.bgzf import BrokenStream

RECORDS_A_PIECE = 2048


@contextmanager
def opened(path: Path, reference: Path | None = None) -> Iterator[pysam.AlignmentFile]:
    pysam.set_verbosity(0)
    try:
        # An absolute path is never taken for a URL.
        file = pysam.AlignmentFile(
            str(path.absolute()),
            check_sq=False,
            reference_filename=str(reference) if reference else None,
        )
    except (OSError, ValueError, NotImplementedError) as error:
        cut = "EOF marker" in str(error)
        raise BrokenStream("it is cut short" if cut else "its header is unreadable") from None
    try:
        yield file
    finally:
        with suppress(OSError):  # closing repeats an error that reading has reported
            file.close()


def local_reference(genome: Path, scratch: Path) -> tuple[Path, dict[str, int]]:
    """An indexed genome in `scratch`, and its lengths. Nothing is written beside the user's."""
    # htslib looks along REF_PATH, which may name a server, for any sequence that it lacks.
    os.environ["REF_PATH"] = os.environ["REF_CACHE"] = os.path.join(os.devnull, "%s")
    pysam.set_verbosity(0)
    reference = scratch / "genome.fa"
    index = Path(f"{genome}.fai")
    with open(genome, "rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    try:
        if compressed:
            with gzip.open(genome) as source, open(reference, "wb") as copy:
                shutil.copyfileobj(source, copy)
        else:
            reference.symlink_to(genome.absolute())
            if index.exists() and index.stat().st_mtime >= genome.stat().st_mtime:
                shutil.copyfile(index, f"{reference}.fai")
        with pysam.FastaFile(str(reference)) as fasta:
            return reference, dict(zip(fasta.references, fasta.lengths, strict=True))
    except (OSError, ValueError, EOFError):
        raise DataError(
            f"{genome} cannot be indexed, which CRAM needs; give --genome a plain or gzipped FASTA "
            "file with lines of equal length"
        ) from None


def as_bam(file: pysam.AlignmentFile, records: Iterable[pysam.AlignedSegment]) -> Iterator[bytes]:
    """The file's header and these records, as pieces of an uncompressed BAM."""
    # The writer shares the file position, so emptying the file after each piece keeps it small.
    with tempfile.TemporaryFile(buffering=0) as spool:

        def drain() -> bytes:
            spool.seek(0)
            piece = spool.read()
            spool.seek(0)
            spool.truncate()
            return piece

        with pysam.AlignmentFile(spool, "wbu", template=file) as writer:
            remaining = iter(records)
            count = 0
            while True:
                before = count
                try:
                    for record in islice(remaining, RECORDS_A_PIECE):
                        # htslib quietly unmaps a SAM record on a sequence that it does not know.
                        if record.reference_id < 0 <= record.reference_start and record.cigartuples:
                            raise BrokenStream(
                                f"record {count + 1:,} is on a sequence that the header lacks"
                            )
                        writer.write(record)
                        count += 1
                except (OSError, ValueError):
                    cause = ", or was compressed against another genome" if file.is_cram else ""
                    if not file.nreferences:
                        cause = " without @SQ header lines (samtools view -h keeps them)"
                    raise BrokenStream(f"record {count + 1:,} is unreadable{cause}") from None
                if count == before:
                    break
                yield drain()
        yield drain()


def every_record(file: pysam.AlignmentFile) -> Iterator[pysam.AlignedSegment]:
    # Iterating over the file itself is refused when it has no @SQ line, as unaligned reads do.
    yield from file.fetch(until_eof=True)


def has_current_index(file: pysam.AlignmentFile, path: Path) -> bool:
    """An index older than its file may point anywhere, so it does not count."""
    names = [Path(f"{path}{suffix}") for suffix in (".bai", ".csi", ".crai")]
    names += [path.with_suffix(name.suffix) for name in names]
    times = [name.stat().st_mtime for name in names if name.exists()]
    return bool(times) and min(times) >= path.stat().st_mtime and file.has_index()


def overlapping(
    file: pysam.AlignmentFile, regions: Iterable[tuple[str, int, int] | None]
) -> Iterator[pysam.AlignedSegment]:
    """By the index. None stands for the records that have no reference."""
    for region in regions:
        if region is None:
            yield from file.fetch("*")
        elif (start := max(region[1], 0)) < (end := min(region[2], 2**31 - 1)):
            yield from file.fetch(region[0], start, end)
