"""What each transcript codes for, read back from `annotate`'s folder, and how two differ."""

from os.path import commonprefix
from pathlib import Path
from typing import NamedTuple

from Bio.SeqIO.FastaIO import SimpleFastaParser

from bayestx.formats.tables.delimited import read_table

TABLE = "transcripts.tsv"
PROTEINS = "proteins.fa"
# Fewer residues than this in common, at the two ends together, can be chance.
UNRELATED_RESIDUES = 5


class Product(NamedTuple):
    protein: str  # empty if it codes for none
    cds: tuple[int, int] | None  # on the transcript: 0-based, half-open, with the stop codon
    completeness: str
    nmd: bool


def read_products(folder: Path) -> dict[str, Product]:
    """Empty if `annotate` had no sequences."""
    with open(folder / PROTEINS, encoding="utf-8") as lines:
        proteins = {title.split()[0]: letters for title, letters in SimpleFastaParser(lines)}
    table = read_table(folder / TABLE, ["transcript"])
    columns = ("transcript", "coding_probability", "cds_start", "cds_end", "completeness", "nmd")
    return {
        name: Product(
            proteins.get(name, ""),
            None if start == "NA" else (int(start) - 1, int(end)),
            completeness,
            nmd == "yes",
        )
        for name, probability, start, end, completeness, nmd in zip(
            *map(table.column, columns), strict=True
        )
        if probability != "NA"
    }


def _residues(count: int) -> str:
    return f"{count:,} residue{'s' * (count != 1)}"


def _protein_change(before: str, after: str) -> str:
    head = len(commonprefix([before, after]))
    tail = len(commonprefix([before[head:][::-1], after[head:][::-1]]))
    if head == 1:  # every protein begins with methionine
        head = 0
    lost, gained = (len(protein) - head - tail for protein in (before, after))
    sizes = f"from {len(before):,} to {_residues(len(after))}"
    if head + tail < UNRELATED_RESIDUES:
        return f"The protein changes at both ends, and goes {sizes}"
    if not head or not tail:
        place = "at its C terminus" if head else "at its N terminus"
    else:
        place = f"after residue {head:,}"
    if lost and gained:
        change = f"has {_residues(lost)} replaced by {gained:,}"
    else:
        change = f"loses {_residues(lost)}" if lost else f"gains {_residues(gained)}"
    return f"The protein {change} {place} ({sizes})"


def describe_switch(before: Product, after: Product) -> str:
    """One sentence on what a switch from one isoform to another does to the protein."""
    if not before.protein and not after.protein:
        return "Neither isoform seems to code for a protein."
    if not after.protein:
        return f"A protein of {_residues(len(before.protein))} gives way to a non-coding isoform."
    if not before.protein:
        text = f"A non-coding isoform gives way to a protein of {_residues(len(after.protein))}"
    elif before.protein == after.protein:
        text = "The protein stays the same, and only the untranslated regions differ"
    else:
        text = _protein_change(before.protein, after.protein)
    if after.nmd != before.nmd:
        text += f"; the {'new' if after.nmd else 'old'} isoform invites nonsense-mediated decay"
    if any(p.protein and p.completeness != "complete" for p in (before, after)):
        text += "; a reading frame is incomplete, so this may be an artefact of the assembly"
    return f"{text}."
