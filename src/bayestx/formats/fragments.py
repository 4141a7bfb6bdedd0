"""A sample's fragments in batches, from its FASTQ lanes in order or from its alignments."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from bayestx.core.errors import DataError
from bayestx.formats.alignments.aligned_reads import read_aligned_fragments
from bayestx.formats.sequences.reads import FragmentBatch, lane_fragments
from bayestx.formats.streams import is_pipe, spooled
from bayestx.formats.tables.sheet import Lane, Sample, check_files


def _check_sources(sample: Sample) -> None:
    if not sample.files:
        raise DataError(f"sample {sample.name!r} has no reads; fill in its fastq_1 or bam column")
    check_files(sample, sample.read_files or sample.bams)


def _mixed_layouts(sample: Sample, lane: Lane) -> DataError:
    return DataError(
        f"{lane.first}: sample {sample.name!r} mixes paired and single-end lanes; "
        "make them two samples, or leave one kind out"
    )


def _no_reads(sample: Sample) -> DataError:
    return DataError(
        f"{sample.files[0]}: sample {sample.name!r} has no reads; "
        "check the step that wrote the file, or leave the sample out"
    )


def read_fragments(
    sample: Sample, threads: int = 1, genome: Path | None = None
) -> Generator[FragmentBatch, None, None]:
    """Batches of at most BATCH_FRAGMENTS, from the sample's lanes, or with none from its BAMs.

    With more than one thread, each file is decompressed and parsed ahead on a thread of its own.
    The batches are the same either way. `genome` is needed only to decode CRAM.
    """
    _check_sources(sample)
    if not sample.lanes:
        for path in sample.bams:
            yield from read_aligned_fragments(path, genome, threads)
        return
    layouts = set()
    for lane in sample.lanes:
        with closing(lane_fragments(lane.first, lane.second, threads)) as batches:
            for batch in batches:
                layouts.add(batch.second is None)
                if len(layouts) > 1:
                    raise _mixed_layouts(sample, lane)
                yield batch
    if not layouts:
        raise _no_reads(sample)


def check_reads(sample: Sample) -> None:
    """Find, before long work, the faults that show in the first batch of each lane."""
    _check_sources(sample)
    if any(map(is_pipe, sample.read_files)):
        return
    layouts = set()
    for lane in sample.lanes:
        with closing(lane_fragments(lane.first, lane.second, 1)) as batches:
            if batch := next(batches, None):
                layouts.add(batch.second is None)
        if len(layouts) > 1:
            raise _mixed_layouts(sample, lane)
    if sample.lanes and not layouts:
        raise _no_reads(sample)


@contextmanager
def rereadable(samples: Sequence[Sample]) -> Iterator[list[Sample]]:
    """The same samples, with each pipe replaced by a temporary copy, for several passes."""
    for sample in samples:
        _check_sources(sample)
    with spooled([path for s in samples for path in s.read_files or s.bams]) as copy_of:
        yield [sample.with_files(copy_of) for sample in samples]
