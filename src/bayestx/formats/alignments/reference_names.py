"""Checks that two files speak of the same sequences. Each refusal shows both sides."""

from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from pathlib import Path

from bayestx.core.errors import DataError

# Titin, the longest known mRNA, has 0.11 Mb, and the longest spliced lncRNA has 0.35 Mb.
LONGEST_TRANSCRIPT = 500_000
# A reference of this many sequences, none of them longer than an mRNA, is no usable genome.
MANY_SEQUENCES = 1_000


def examples(names: Iterable[str]) -> str:
    return ", ".join(map(repr, islice(names, 3))) or "none"


def check_shared_names(
    path: Path, names: Collection[str], other_path: Path, other_names: Collection[str]
) -> None:
    """Refuse two files with no sequence name in common, such as chr1 against 1."""
    if set(names).isdisjoint(other_names):
        raise DataError(
            f"{path} and {other_path} share no sequence name: the first has {examples(names)} and "
            f"the second {examples(other_names)}; use files made from the same reference"
        )


def check_same_genome(
    path: Path,
    lengths: Mapping[str, int],
    other_path: Path,
    other_lengths: Mapping[str, int],
    complete: bool = False,
) -> None:
    """Shared names must exist and agree in length. With `complete`, the other file lacks none."""
    check_shared_names(path, lengths, other_path, other_lengths)
    for name, length in lengths.items():
        if other_lengths.get(name, length) != length:
            raise DataError(
                f"{name!r} has {length:,} bases in {path} and {other_lengths[name]:,} in "
                f"{other_path}; use files made from the same reference"
            )
    missing = [name for name in lengths if name not in other_lengths]
    if complete and missing:
        raise DataError(
            f"{other_path} lacks {len(missing):,} of the sequences in {path}, such as "
            f"{examples(missing)}, and has {examples(other_lengths)}; give the FASTA file that the "
            "reads were aligned to"
        )


def check_aligned_to_genome(path: Path, lengths: Mapping[str, int], spliced: bool) -> None:
    """Refuse alignments to transcripts. `spliced` tells whether any record read has an intron."""
    longest = max(lengths.values(), default=0)
    if not lengths:
        raise DataError(f"{path} holds unaligned reads; align them to the genome first")
    if not spliced and len(lengths) >= MANY_SEQUENCES and longest <= LONGEST_TRANSCRIPT:
        raise DataError(
            f"{path} is aligned to transcripts ({len(lengths):,} sequences such as "
            f"{examples(lengths)}, and no spliced read), where chromosomes are needed; align the "
            "reads to the genome with HISAT2 or STAR"
        )


def check_aligned_to_transcripts(
    path: Path, lengths: Mapping[str, int], fasta_path: Path, transcripts: Collection[str]
) -> None:
    """Refuse alignments to a genome. The names need not match yet, so versions may differ."""
    if not lengths:
        raise DataError(f"{path} holds unaligned reads; align them to {fasta_path} first")
    name = max(lengths, key=lengths.__getitem__)
    if lengths[name] > LONGEST_TRANSCRIPT and set(lengths).isdisjoint(transcripts):
        raise DataError(
            f"{path} is aligned to a genome ({name!r} has {lengths[name]:,} bases), where "
            f"{fasta_path} has transcripts such as {examples(transcripts)}; align the reads to the "
            "transcripts, or add --genome to have their reads placed afresh"
        )
