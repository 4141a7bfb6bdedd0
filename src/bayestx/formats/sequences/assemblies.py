"""A set of transcripts from any assembler or annotation, as coordinates or as sequences."""

import codecs
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayestx.core.arrays import Float64s, Int64s, offsets_of
from bayestx.core.errors import DataError
from bayestx.formats.sequences.fasta import (
    Sequences,
    gene_in_description,
    gene_name_in_description,
    iter_fasta,
)
from bayestx.formats.streams import is_pipe, open_bytes
from bayestx.formats.tables.annotation import Transcript, read_annotation

ABUNDANCE_KEYS = ("TPM", "FPKM", "RPKM", "cov")
KEY_AND_VALUE = re.compile(r"(\w+)=(\S+)")
# Trinity and rnaSPAdes put the gene in the name, and rnaSPAdes also the coverage.
GENE_IN_NAME = re.compile(r"(TRINITY_\w+_g\d+|g\d+)_i\d+$")
COVERAGE_IN_NAME = re.compile(r"_cov_([\d.]+)_g")


@dataclass(frozen=True)
class Assembly:
    """`confidence` and `abundance` are None unless every transcript has one."""

    path: Path
    names: list[str]
    genes: list[str]
    confidence: Float64s | None
    abundance: Float64s | None
    members: list[Transcript] | Sequences
    gene_names: list[str]  # empty where there is none

    def ranking(self) -> Int64s:
        """The transcripts' numbers, most confident first, then most abundant."""
        keys = [-values for values in (self.abundance, self.confidence) if values is not None]
        return np.lexsort([np.arange(len(self.names)), *keys])


def _numbers(
    path: Path, names: Sequence[str], attributes: Sequence[Mapping[str, str]], key: str
) -> Float64s | None:
    if not all(key in each for each in attributes):
        return None
    values = np.empty(len(names))
    for at, each in enumerate(attributes):
        try:
            values[at] = float(each[key])
        except ValueError:
            values[at] = math.nan
        if not 0 <= values[at] < math.inf or (key == "confidence" and values[at] > 1):
            limits = "from 0 to 1" if key == "confidence" else "of at least 0"
            raise DataError(
                f"{path}: {key} of {names[at]} is {each[key]!r}; write a number {limits}"
            )
    return values


def _read_sequences(path: Path, min_length: int) -> Sequences:
    records = [record for record in iter_fasta(path) if len(record.bases) >= min_length]
    return Sequences(
        [record.name for record in records],
        np.concatenate([np.empty(0, np.uint8), *(record.bases for record in records)]),
        offsets_of([len(record.bases) for record in records]),
        [record.description for record in records],
    )


def read_assembly(path: Path, min_length: int = 0) -> Assembly:
    """GTF, GFF3 or FASTA, told by content. Sequences under `min_length` are left out."""
    if is_pipe(path):
        raise DataError(f"{path} is a pipe, and is needed twice; save it to a file first")
    with open_bytes(path) as source:
        is_fasta = source.head.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b">")
    members = _read_sequences(path, min_length) if is_fasta else read_annotation(path)
    if isinstance(members, Sequences):
        names = members.names
        genes = []
        attributes = []
        for name, description in zip(names, members.descriptions, strict=True):
            gene = GENE_IN_NAME.search(name)
            coverage = COVERAGE_IN_NAME.search(name)
            genes.append(gene_in_description(description) or (gene[1] if gene else name))
            attributes.append(dict(KEY_AND_VALUE.findall(description)))
            if coverage:
                attributes[-1].setdefault("cov", coverage[1])
        gene_names = [gene_name_in_description(text) or "" for text in members.descriptions]
    else:
        names = [t.name for t in members]
        genes = [t.gene for t in members]
        attributes = [t.attributes for t in members]
        gene_names = [t.gene_name for t in members]
    abundances = (_numbers(path, names, attributes, key) for key in ABUNDANCE_KEYS)
    abundance = next((values for values in abundances if values is not None), None)
    confidence = _numbers(path, names, attributes, "confidence")
    return Assembly(path, names, genes, confidence, abundance, members, gene_names)
