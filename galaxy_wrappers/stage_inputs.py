"""Lay out Galaxy's datasets as the sample sheet and folders that bayestx reads.

Usage: stage_inputs.py DATASETS.json [TABLE]. The JSON lists a row of the sheet for each sample,
and TABLE adds columns by sample name. A row's `archive` is unpacked to quant/<sample>, and its
`more_bam` joins an earlier sample. Rows of `counts` are linked into counts/, for all of TABLE.
"""

import json
import re
import sys
import tarfile
from pathlib import Path

from bayestx.core.errors import BayestxError, DataError
from bayestx.formats.tables.delimited import write_table
from bayestx.formats.tables.sheet import read_sheet

QUANT_FILES = (
    "quant.sf",
    "cmd_info.json",
    "summary.json",
    "posterior.tsv",
    "aux_info/meta_info.json",
    "aux_info/bootstrap/bootstraps.gz",
    "aux_info/coverage.bin",
)


def folder_name(name):
    """A dataset's name may hold what a sample's, which becomes a folder, may not."""
    return re.sub(r"[/\\\x00-\x1f\x7f]|^\.", "_", name.strip())


def add_columns(rows, table):
    """Returns the rows in the table's order, since its first condition is the reference."""
    described = {sample.name: sample for sample in read_sheet(table)}
    for name in rows:
        if name not in described:
            raise DataError(
                f"the sample table has no row for {name!r}, only {', '.join(described)}; "
                "give each sample the name of its dataset or collection element"
            )
        sample = described[name]
        rows[name] |= {"condition": sample.condition or "", "strandedness": sample.strandedness}
        rows[name] |= sample.covariates
    return {name: rows[name] for name in described if name in rows}


def unpack(archive, folder):
    with tarfile.open(archive) as members:
        for member in members:
            if member.isfile() and (name := member.name.removeprefix("./")) in QUANT_FILES:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(members.extractfile(member).read())


def stage(datasets, table=None):
    listed = json.loads(datasets.read_text())
    if not listed:
        raise DataError("no dataset was chosen; give quantification archives or counts")
    rows, further = {}, []
    for row in listed:
        name = row["sample"] = folder_name(row["sample"])
        if "more_bam" in row:
            if name not in rows:
                raise DataError(f"no sample is named {name!r}, as its further alignments are")
            further.append((name, row["more_bam"]))
        elif rows.setdefault(name, row) is not row:
            raise DataError(f"two datasets are named {name!r}; rename one")
        if "archive" in row:
            unpack(row.pop("archive"), Path("quant", name))
        if "counts" in row:
            Path("counts").mkdir(exist_ok=True)
            Path("counts", name).symlink_to(row["counts"])
    if "counts" in listed[0]:
        rows = {sample.name: {"sample": sample.name} for sample in read_sheet(table)}
    ordered = list((add_columns(rows, table) if table else rows).values())
    ordered += [rows[name] | {"bam": bam} for name, bam in further]
    write_table(Path("samples.tsv"), {key: [row[key] for row in ordered] for key in ordered[0]})


if __name__ == "__main__":
    try:
        stage(*map(Path, sys.argv[1:]))
    except (BayestxError, tarfile.TarError) as error:
        sys.exit(f"error: {error}")
