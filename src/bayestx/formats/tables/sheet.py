"""The sample sheet: which files, condition and covariates each sample has."""

import logging
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from bayestx.core.errors import DataError, UsageError
from bayestx.formats.outputs import SUMMARY_NAME
from bayestx.formats.streams import is_pipe
from bayestx.formats.tables.delimited import Table, column_key, read_table

log = logging.getLogger("bayestx")

MAX_SAMPLES = 10_000
MAX_NAME_BYTES = 200  # a name becomes a folder, and file systems stop at 255
KNOWN_COLUMNS = ("sample", "fastq_1", "fastq_2", "bam", "condition", "strandedness", "read_type")
STRANDEDNESS = {
    **dict.fromkeys(("", "auto"), "auto"),
    **dict.fromkeys(("rf", "reverse"), "rf"),
    **dict.fromkeys(("fr", "forward"), "fr"),
    **dict.fromkeys(("none", "unstranded"), "none"),
}
READ_TYPES = {
    **dict.fromkeys(("", "auto"), "auto"),
    **dict.fromkeys(("short", "illumina"), "short"),
    **dict.fromkeys(("long", "nanopore", "ont", "pacbio"), "long"),
}
UNSAFE_NAME = re.compile(r"[/\\\x00-\x1f\x7f]|^\.")


@dataclass(frozen=True)
class Lane:
    """Two files of mates, or one of single-end reads or interleaved pairs."""

    first: Path
    second: Path | None = None


@dataclass(frozen=True)
class Sample:
    """`read_types` has auto, short or long for each of `bams`, or is empty if all are auto."""

    name: str
    lanes: tuple[Lane, ...] = ()
    bams: tuple[Path, ...] = ()
    condition: str | None = None
    strandedness: str = "auto"
    covariates: dict[str, str] = field(default_factory=dict)
    read_types: tuple[str, ...] = ()

    @property
    def read_files(self) -> list[Path]:
        return [path for lane in self.lanes for path in (lane.first, lane.second) if path]

    @property
    def files(self) -> list[Path]:
        return [*self.read_files, *self.bams]

    def with_files(self, new_path: Callable[[Path], Path]) -> Self:
        lanes = (Lane(new_path(x.first), x.second and new_path(x.second)) for x in self.lanes)
        return replace(self, lanes=tuple(lanes), bams=tuple(map(new_path, self.bams)))

    @property
    def read_type_of_bam(self) -> dict[Path, str]:
        return dict(zip(self.bams, self.read_types or ["auto"] * len(self.bams), strict=True))

    def with_bams(self, read_type_of_bam: Mapping[Path, str]) -> Self:
        types = tuple(read_type_of_bam.values())
        stated = any(kind != "auto" for kind in types)
        return replace(self, bams=tuple(read_type_of_bam), read_types=types if stated else ())

    def with_defaults(self, strandedness: str = "auto", read_type: str = "auto") -> Self:
        """With these in place of whatever the sample leaves as auto."""
        if strandedness not in STRANDEDNESS.values():
            raise UsageError(
                f"there is no strandedness {strandedness!r}; choose auto, rf, fr or none"
            )
        if read_type not in READ_TYPES.values():
            raise UsageError(f"there is no read type {read_type!r}; choose auto, short or long")
        filled = replace(self, strandedness=strandedness) if self.strandedness == "auto" else self
        if read_type == "auto":
            return filled
        types = self.read_type_of_bam.items()
        return filled.with_bams({bam: read_type if own == "auto" else own for bam, own in types})


def files_of(samples: Iterable[Sample]) -> list[Path]:
    """Every file that the samples name: the `inputs` of an output."""
    return [path for sample in samples for path in sample.files]


def check_files(sample: Sample, paths: Sequence[Path]) -> None:
    """Refuse files of a sample that are absent, unreadable or given twice, without opening any."""
    seen: dict[tuple[int, int], Path] = {}
    for path in paths:
        if not os.access(path, os.R_OK) or path.is_dir():
            fault = "is not a readable file" if os.path.exists(path) else "does not exist"
            raise DataError(
                f"{path}, of sample {sample.name!r}, {fault}; "
                "check the path (in a sheet, paths start from the sheet's folder)"
            )
        status = path.stat()
        identity = status.st_dev, status.st_ino
        if identity in seen:
            raise DataError(
                f"sample {sample.name!r} has the same file twice, as {seen[identity]} and {path}; "
                "give each mate and lane its own file, or interleaved pairs once"
            )
        seen[identity] = path


def _locate(folder: Path, cell: str) -> Path:
    path = folder / os.path.expanduser(cell)
    if "\\" in cell and not os.path.exists(path):  # typed on Windows
        return folder / cell.replace("\\", "/")
    return path


def _row_sample(folder: Path, where: str, row: dict[str, str], extra: dict[str, str]) -> Sample:
    name = row["sample"]
    if not name:
        raise DataError(f"{where}: the sample has no name; fill it in on every row")
    if UNSAFE_NAME.search(name) or name == SUMMARY_NAME or len(name.encode()) > MAX_NAME_BYTES:
        raise DataError(
            f"{where}: {name[:80]!r} cannot name a sample's folder; choose a name of at most "
            f"{MAX_NAME_BYTES} bytes with no slash or leading dot, other than {SUMMARY_NAME}"
        )
    if row["fastq_2"] and not row["fastq_1"]:
        raise DataError(f"{where}: fastq_2 without fastq_1; single-end reads go in fastq_1")
    if row["strandedness"].lower() not in STRANDEDNESS:
        raise DataError(
            f"{where}: strandedness is {row['strandedness']!r}; write auto, rf, fr or none"
        )
    read_type = READ_TYPES.get(row["read_type"].lower())
    if not read_type:
        raise DataError(f"{where}: read_type is {row['read_type']!r}; write auto, short or long")
    if read_type == "long" and row["fastq_1"] and not row["bam"]:
        raise DataError(
            f"{where}: long reads are taken only as alignments; align them with "
            "`minimap2 -ax splice genome.fa reads.fq | samtools sort -o long.bam`, and give that "
            "in the bam column"
        )
    first, second, bam = (
        _locate(folder, row[key]) if row[key] else None for key in ("fastq_1", "fastq_2", "bam")
    )
    return Sample(
        name,
        lanes=(Lane(first, second),) if first else (),
        condition=row["condition"] or None,
        strandedness=STRANDEDNESS[row["strandedness"].lower()],
        covariates=extra,
    ).with_bams({bam: read_type} if bam else {})


def _with_lane(sample: Sample, row: Sample, where: str) -> Sample:
    """Add a later row of the same name, which may leave blank what the first row said."""

    def agreed(column: str, old: str | None, new: str | None, blank: str = "") -> str:
        old, new = old or blank, new or blank
        if blank not in (old, new) and old != new:
            raise DataError(
                f"{where}: sample {row.name!r} has {column} {new!r} here and {old!r} above; "
                "rows with one name are lanes of one sample, so correct or rename one"
            )
        return new if old == blank else old

    if set(row.read_files) & set(sample.read_files):
        raise DataError(f"{where}: sample {row.name!r} lists these reads twice; delete one row")
    bams = sample.read_type_of_bam
    for bam, read_type in row.read_type_of_bam.items():
        bams[bam] = agreed("read_type", bams.get(bam), read_type, "auto")
    return replace(
        sample.with_bams(bams),
        lanes=sample.lanes + row.lanes,
        condition=agreed("condition", sample.condition, row.condition) or None,
        strandedness=agreed("strandedness", sample.strandedness, row.strandedness, "auto"),
        covariates={k: agreed(k, v, row.covariates[k]) for k, v in sample.covariates.items()},
    )


def _warn_of_slips(path: Path, samples: Sequence[Sample]) -> None:
    owners: dict[Path, str] = {}
    for sample in samples:
        shared = [
            file for file in sample.files if owners.setdefault(file, sample.name) != sample.name
        ]
        if shared:
            log.warning(
                "%s: samples %r and %r share %s, so they are not independent replicates",
                *(path, owners[shared[0]], sample.name, shared[0]),
            )
            break
    for name in (sample.name for sample in samples if sample.name.startswith("#")):
        log.warning("%s: %r is taken as a sample; to leave a row out, delete it", path, name)
    spellings: dict[str, str] = {}
    for condition in dict.fromkeys(sample.condition or "" for sample in samples):
        other = spellings.setdefault(condition.casefold(), condition)
        if other != condition:
            log.warning("%s: %r and %r are taken as two conditions", path, other, condition)


def _covariate_columns(table: Table) -> dict[str, list[str]]:
    known = set(map(column_key, KNOWN_COLUMNS))
    keys = [key for key in map(column_key, table.header) if key in known]
    for name in KNOWN_COLUMNS:
        if (count := keys.count(column_key(name))) > 1:
            raise DataError(f"{table.path} has {count} columns named {name!r}; keep one")
    names = [name for name in table.header if name and column_key(name) not in known]
    return {name: table.column(name) for name in names}


def read_sheet(path: Path) -> list[Sample]:
    """The samples in order of first appearance. Their files need not exist: see `check_files`."""
    path = Path(path)
    table = read_table(path, ["sample"])
    known = {name: table.column(name) for name in KNOWN_COLUMNS if name in table}
    covariates = _covariate_columns(table)
    folder = Path() if is_pipe(path) else path.parent
    samples: dict[str, Sample] = {}
    for at, line in enumerate(table.lines):
        where = f"{path}, line {line}"
        cells = dict.fromkeys(KNOWN_COLUMNS, "") | {name: c[at] for name, c in known.items()}
        row = _row_sample(folder, where, cells, {name: c[at] for name, c in covariates.items()})
        samples[row.name] = (
            _with_lane(samples[row.name], row, where) if row.name in samples else row
        )
        if len(samples) > MAX_SAMPLES:
            raise DataError(f"{where}: over the limit of {MAX_SAMPLES:,} samples; split the sheet")
    if not samples:
        raise DataError(f"{path} lists no samples; add a row for each under the header")
    _warn_of_slips(path, list(samples.values()))
    return list(samples.values())
