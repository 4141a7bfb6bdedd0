"""Relate transcripts to a reference: class codes, gene names, and the known start codons."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from Bio.SeqIO.FastaIO import SimpleFastaParser

from bayestx.annotation.comparison.class_codes import SAME_GENE, Comparison, Relation
from bayestx.core.errors import UsageError
from bayestx.formats.alignments.reference_names import check_shared_names
from bayestx.formats.sequences.assemblies import Assembly
from bayestx.formats.sequences.fasta import Sequences
from bayestx.formats.streams import text_lines
from bayestx.formats.tables.transcript import Transcript

REPEAT_SHARE = 0.5  # of a transcript's bases that must be soft-masked


class Relatives(NamedTuple):
    known: Assembly
    relations: list[Relation]
    spanned: dict[str, list[str]]  # the known genes of each locus that joins several


def find_relatives(
    ours: Assembly, sequences: Sequences | None, known: Assembly, threads: int
) -> Relatives:
    if isinstance(known.members, Sequences):
        from bayestx.annotation.comparison.sequence_matching import classify_sequences

        if sequences is None:
            raise UsageError(f"{known.path} holds sequences; give --transcripts or --genome too")
        return Relatives(known, classify_sequences(sequences, known.members, threads), {})
    if isinstance(ours.members, Sequences):
        raise UsageError(
            f"{known.path} holds genome coordinates; give --gtf too, or as --reference a FASTA "
            "file of the known transcripts"
        )
    if ours.members:
        chromosomes = [
            dict.fromkeys(t.chrom for t in each) for each in (ours.members, known.members)
        ]
        check_shared_names(ours.path, chromosomes[0], known.path, chromosomes[1])
    comparison = Comparison(ours.members, known.members)
    return Relatives(known, comparison.relations, comparison.spanned_genes())


def mark_repeats(
    relations: list[Relation], transcripts: Sequence[Transcript], genome: Path
) -> None:
    """Give the code `r` to the unknown transcripts that lie mostly in lower case."""
    unknown: dict[str, list[int]] = defaultdict(list)
    for number, relation in enumerate(relations):
        if relation.code == "u":
            unknown[transcripts[number].chrom].append(number)
    if not unknown:
        return
    for title, letters in SimpleFastaParser(text_lines(genome)):
        for number in unknown.get(title.split()[0], ()):
            text = "".join(letters[start:end] for start, end in transcripts[number].exons)
            if sum(map(text.count, "acgtn")) >= REPEAT_SHARE * len(text):
                relations[number] = Relation("r", -1)


def locus_names(genes: Sequence[str], relatives: Relatives) -> dict[str, str]:
    """A locus is named for the known gene of most of its transcripts, or for all that it joins."""
    known = relatives.known
    names = dict(zip(known.genes, known.genes, strict=True))
    names |= {gene: name for gene, name in zip(known.genes, known.gene_names, strict=True) if name}
    votes: dict[str, Counter[str]] = defaultdict(Counter)
    for gene, (code, number) in zip(genes, relatives.relations, strict=True):
        if code in SAME_GENE:
            votes[gene][known.genes[number]] += 2 if code == "=" else 1
    return {
        locus: "+".join(
            names[gene] for gene in relatives.spanned.get(locus) or [max(own, key=own.__getitem__)]
        )
        for locus, own in votes.items()
    }


def _start_site(t: Transcript) -> int:
    return t.cds[-1][1] - 1 if t.strand == "-" else t.cds[0][0]


class KnownStarts:
    """Where the reference begins translation."""

    def __init__(self, known: Sequence[Transcript]) -> None:
        self._known = known
        # Where start codons are marked, a CDS without one is incomplete.
        self._needs_mark = any(t.has_start_codon for t in known)
        self._by_gene: dict[str, set[int]] = defaultdict(set)
        for t in filter(self._has_start, known):
            self._by_gene[t.gene].add(_start_site(t))

    def _has_start(self, t: Transcript) -> bool:
        return bool(t.cds) and (t.has_start_codon or not self._needs_mark)

    def on(self, t: Transcript, relation: Relation) -> list[int]:
        """Places on `t`: its nearest relative's start, then its gene's others from 5' to 3'."""
        if relation.code not in SAME_GENE or self._known[relation.known].strand != t.strand:
            return []
        relative = self._known[relation.known]
        if (
            self._has_start(relative)
            and (place := t.from_genome(_start_site(relative))) is not None
        ):
            return [place]
        places = map(t.from_genome, self._by_gene.get(relative.gene, ()))
        return sorted(place for place in places if place is not None)
