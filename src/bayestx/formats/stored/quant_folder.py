"""The quantification folder: Salmon's layout, so that tximport and edgeR read it as it is."""

import gzip
import json
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip, igzip_lib

from bayestx import __version__
from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.errors import DataError
from bayestx.formats.stored import kallisto

TABLE = "quant.sf"
COLUMNS = ("Name", "Length", "EffectiveLength", "TPM", "NumReads")
META = Path("aux_info", "meta_info.json")
DRAWS = Path("aux_info", "bootstrap", "bootstraps.gz")
REMEDY = "run quantify again"
BROKEN_GZIP: Any = (gzip.BadGzipFile, EOFError, zlib.error, igzip_lib.IsalError)


@dataclass(frozen=True)
class Quantification:
    """One sample. `draws` is float64[draws, transcripts] of counts, with no rows if it has none."""

    names: list[str]
    lengths: Int64s
    effective_lengths: Float64s
    counts: Float64s
    draws: Float64s

    @property
    def tpm(self) -> Float64s:
        rate = self.counts / self.effective_lengths
        return rate * (1e6 / rate.sum()) if rate.any() else rate


def write_counts_table(path: Path, quantification: Quantification) -> None:
    """The five columns of quant.sf."""
    q = quantification
    numbers = (q.lengths, q.effective_lengths, q.tpm, q.counts)
    with open(path, "w", encoding="utf-8", newline="\n") as out:
        out.write("\t".join(COLUMNS) + "\n")
        out.writelines(
            f"{name}\t{length:.0f}\t{effective:.3f}\t{tpm:.6f}\t{count:.3f}\n"
            for name, length, effective, tpm, count in zip(
                q.names, *(column.tolist() for column in numbers), strict=True
            )
        )


def write_quantification(
    folder: Path,
    quantification: Quantification,
    options: Mapping[str, Any] | None = None,
    meta: Mapping[str, Any] | None = None,
) -> None:
    """Fill `folder`. `options` go to cmd_info.json, and `meta` to meta_info.json."""
    (folder / META).parent.mkdir(parents=True, exist_ok=True)
    write_counts_table(folder / TABLE, quantification)
    draws = quantification.draws
    # A `salmon_version` key would make tximport apply checks that only Salmon's numbers pass.
    documents = {
        Path("cmd_info.json"): {"bayestx_version": __version__, **(options or {})},
        META: {
            "samp_type": "gibbs" if len(draws) else "none",
            "num_bootstraps": len(draws),
            "num_valid_targets": len(quantification.names),
            **(meta or {}),
        },
    }
    for name, document in documents.items():
        (folder / name).write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
    if len(draws):
        (folder / DRAWS).parent.mkdir(exist_ok=True)
        with open(folder / DRAWS, "wb") as raw:
            with gzip.GzipFile("", "wb", compresslevel=1, fileobj=raw, mtime=0) as out:
                for draw in draws:
                    out.write(draw.astype("<f8").tobytes())


def read_quantification(folder: Path, draws: bool = True) -> Quantification:
    """Read our folder, Salmon's or kallisto's, given the folder or its table."""
    folder = Path(folder)
    abundance = folder if folder.name == kallisto.TABLE else folder / kallisto.TABLE
    if abundance.is_file() and not (folder / TABLE).is_file():
        columns = kallisto.read_abundance(abundance)
        size = len(columns[0])
        bootstraps = kallisto.read_bootstraps(abundance.parent, size) if draws else None
        return Quantification(*columns, np.empty((0, size)) if bootstraps is None else bootstraps)
    table = folder if folder.is_file() else folder / TABLE
    if not table.is_file():
        raise DataError(
            f"{folder} holds no {TABLE}; give a folder written by quantify, Salmon or kallisto"
        )
    names, (lengths, effective_lengths, _, counts) = _read_counts_table(table)
    samples = _read_draws(table.parent, len(names)) if draws else np.empty((0, len(names)))
    return Quantification(names, lengths.astype(np.int64), effective_lengths, counts, samples)


def _read_counts_table(path: Path) -> tuple[list[str], Float64s]:
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise DataError(f"{path} is not UTF-8 text; {REMEDY}") from None
    header, *lines = text.rstrip("\n").split("\n")
    if tuple(header.split("\t")) != COLUMNS or not lines:
        raise DataError(f"{path} is not a table of {', '.join(COLUMNS)}; {REMEDY}")
    names, values = [], []
    for number, line in enumerate(lines, 2):
        try:
            name, length, effective, tpm, count = line.split("\t")
            values.append((float(length), float(effective), float(tpm), float(count)))
        except ValueError:
            raise DataError(f"{path}, line {number}: not a name and 4 numbers; {REMEDY}") from None
        names.append(name)
    numbers = np.array(values)
    bad = ~(np.isfinite(numbers) & (numbers >= 0)).all(axis=1) | (numbers[:, 1] == 0)
    if bad.any():
        raise DataError(
            f"{path}, line {bad.argmax() + 2}: a number is negative or not finite, or the "
            f"effective length is zero; {REMEDY}"
        )
    if not text.endswith("\n"):
        raise DataError(f"{path} is cut short in its last line; {REMEDY}")
    if len(set(names)) < len(names):
        repeated = Counter(names).most_common(1)[0][0]
        raise DataError(f"{path} lists {repeated!r} twice; give each transcript its own name")
    return names, np.ascontiguousarray(numbers.T)


def _read_draws(folder: Path, transcripts: int) -> Float64s:
    if not (folder / META).is_file():
        return np.empty((0, transcripts))
    try:
        count = json.loads((folder / META).read_bytes()).get("num_bootstraps", 0)
        if not isinstance(count, int) or count < 0:
            raise ValueError(count)
    except (ValueError, AttributeError):
        raise DataError(f"{folder / META} is damaged; {REMEDY}") from None
    if count == 0:
        return np.empty((0, transcripts))
    path = folder / DRAWS
    try:
        data = igzip.decompress(path.read_bytes())
    except FileNotFoundError:
        raise DataError(f"{path} is missing, but {META.name} lists draws; {REMEDY}") from None
    except BROKEN_GZIP:
        raise DataError(f"{path} is damaged or cut short; {REMEDY}") from None
    # Early versions of Salmon wrote Gibbs draws as integers.
    kind = {8 * count * transcripts: "<f8", 4 * count * transcripts: "<i4"}.get(len(data))
    if kind is None:
        raise DataError(f"{path} does not hold {count} draws of {transcripts} counts; {REMEDY}")
    draws = np.frombuffer(data, kind).reshape(count, transcripts).astype(np.float64)
    if not (np.isfinite(draws) & (draws >= 0)).all():
        raise DataError(f"{path} holds a count that is negative or not finite; {REMEDY}")
    return draws
