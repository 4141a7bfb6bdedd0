"""NCBI's genetic codes, from Biopython, as tables over our base codes."""

from itertools import product
from typing import NamedTuple

import numpy as np
from Bio.Data.CodonTable import unambiguous_dna_by_id
from Bio.Seq import translate

from bayestx.core.arrays import Bools, Bytes, Float64s
from bayestx.core.errors import UsageError

STANDARD = 1
# Of the starts, for each codon but ATG. The standard code's CTG and TTG are too rare to look for.
OTHER_START_SHARE = 0.05
STOP, UNKNOWN, METHIONINE = b"*XM"


class GeneticCode(NamedTuple):
    """A codon of the bases a, b and c is number 16a + 4b + c."""

    amino_acids: Bytes  # [5, 5, 5] letters, so that N has a place
    is_stop: Bools  # [64]
    start_shares: Float64s  # [64]

    def translate(self, bases: Bytes) -> Bytes:
        """The letters of the whole codons."""
        end = len(bases) - len(bases) % 3
        return self.amino_acids[bases[0:end:3], bases[1:end:3], bases[2:end:3]]


def genetic_code(number: int) -> GeneticCode:
    # A few ciliates read a stop codon as an amino acid unless it is near the poly(A) tail.
    tables = {
        key: table
        for key, table in unambiguous_dna_by_id.items()
        if set(table.stop_codons).isdisjoint(table.forward_table)
    }
    if number not in tables:
        raise UsageError(
            f"--genetic-code {number} is not one of NCBI's tables with fixed stop codons; "
            f"choose from {', '.join(map(str, tables))}"
        )
    letters = translate("".join(map("".join, product("ACGTN", repeat=3))), table=number)
    codons = ["".join(codon) for codon in product("ACGT", repeat=3)]
    starts = np.isin(codons, tables[number].start_codons) * OTHER_START_SHARE * (number != STANDARD)
    starts[codons.index("ATG")] = 1.0
    return GeneticCode(
        np.frombuffer(letters.encode(), np.uint8).reshape(5, 5, 5),
        np.isin(codons, tables[number].stop_codons),
        starts / starts.sum(),
    )
