"""What can be found wrong with a sheet and its files before any long work."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from bayestx.assembly.sampling.stage import check_options as check_sample_options
from bayestx.core.errors import DataError, UsageError
from bayestx.expression.design import Question, designs_if_possible
from bayestx.expression.diffexpr import check_options as check_diffexpr_options
from bayestx.expression.variables import read_terms
from bayestx.formats.alignments.reader import AlignmentFile
from bayestx.formats.alignments.reference_names import check_same_genome, examples
from bayestx.formats.fragments import check_reads
from bayestx.formats.sequences.fasta import (
    Genome,
    gene_in_description,
    gene_name_in_description,
    iter_fasta,
)
from bayestx.formats.tables.names import match_names
from bayestx.formats.tables.sheet import Sample, check_files
from bayestx.formats.tables.tx2gene import GeneMap, genes_or_own, read_gene_map
from bayestx.quantification.quantify import check_options as check_quantify_options

log = logging.getLogger("bayestx")

Route = Literal["de novo", "guided", "known transcripts"]


def check_options(
    assembling: Mapping[str, Any],
    quantifying: Mapping[str, Any],
    comparing: Mapping[str, Any],
    question: Question,
) -> None:
    """The checks that later stages would make only when their turn came."""
    check_sample_options(assembling["model"], assembling["min_confidence"], assembling["prefix"])
    check_quantify_options(
        quantifying["method"], quantifying["draws"], None, quantifying["fragment_length"]
    )
    check_diffexpr_options(comparing["model"], question, comparing["min_fold_change"])
    if comparing["model"] == "bitseq" and quantifying["draws"] < 2:
        raise UsageError("the bitseq model works on posterior draws; ask for --draws 100")


def check_each(samples: Sequence[Sample], check: Callable[[Sample], None]) -> None:
    """Check every sample, so that one message can name all that need attention."""
    faults = {}
    for sample in samples:
        try:
            check(sample)
        except DataError as error:
            faults[sample.name] = error
    if faults:
        first, *others = faults
        rest = f" ({len(others)} more have faults: {examples(others)})" if others else ""
        raise DataError(f"{faults[first]}{rest}")


def choose_route(
    sheet: Path, samples: Sequence[Sample], known: Path | None, genome: Path | None
) -> Route:
    for sample in samples:
        if not sample.files:
            raise DataError(f"{sheet}: sample {sample.name!r} has no reads; give fastq_1 or bam")
    if known:
        return "known transcripts"
    without_bam = [sample.name for sample in samples if not sample.bams]
    without_fastq = [sample.name for sample in samples if not sample.lanes]
    if without_bam and without_fastq:
        raise DataError(
            f"{sheet}: {without_bam[0]!r} has only FASTQ and {without_fastq[0]!r} only a BAM; "
            "to assemble them together, give every sample the same kind"
        )
    if genome and without_bam:
        raise UsageError(
            f"--genome is for alignments, and sample {without_bam[0]!r} has none; align the reads "
            "with HISAT2 or STAR and add a bam column, add --annotation to quantify its "
            "transcripts, or leave --genome out to assemble de novo"
        )
    if without_fastq and not genome:
        raise UsageError(
            "a sheet of BAMs needs --genome, the FASTA file that they were aligned to; "
            "for alignments to transcripts give --transcripts"
        )
    if not genome and not without_bam:
        log.warning("without --genome the BAMs are not used, and the assembly is de novo")
    return "guided" if genome else "de novo"


def check_sample_files(sample: Sample) -> None:
    check_files(sample, sample.files)


def check_contents(
    samples: Sequence[Sample], genome: Path | None, transcripts: Path | None, names: Sequence[str]
) -> None:
    """Read the start of every file. BAMs must suit the genome, or with none the transcripts."""
    lengths: Mapping[str, int] = Genome(genome).lengths if genome else {}

    def check(sample: Sample) -> None:
        check_reads(sample)
        for path in sample.bams:
            with AlignmentFile(path, genome) as file:
                own = dict(zip(file.references, file.lengths, strict=True))
                next(file.batches(require_sorted=not transcripts), None)
            if genome:
                check_same_genome(path, own, genome, lengths)
            elif max(match_names(list(own), names), default=-1) < 0:
                raise DataError(
                    f"{path} is aligned to {examples(own)}, and {transcripts} has "
                    f"{examples(names)}; if the first are a genome, give it with --genome"
                )

    check_each(samples, check)


def names_and_genes(transcripts: Path, tx2gene: Path | None) -> tuple[list[str], GeneMap | None]:
    """The transcripts' names, and their genes if the table or else most FASTA headers tell."""
    headers = {name: text for name, text, _ in iter_fasta(transcripts)}
    names = list(headers)
    symbols = [gene_name_in_description(text) or "" for text in headers.values()]
    if tx2gene:
        mapped = read_gene_map(tx2gene, names, transcripts)
    else:
        genes = [gene_in_description(text) or "" for text in headers.values()]
        if 2 * genes.count("") > len(names):
            log.info("the FASTA headers name no genes; give --tx2gene for results by gene")
            return names, None
        mapped = GeneMap(names, genes_or_own(names, genes, transcripts))
    return names, replace(
        mapped, gene_names=mapped.gene_names or (symbols if any(symbols) else None)
    )


def can_compare(samples: Sequence[Sample], question: Question) -> bool:
    """Whether to test for differential expression. A test that was asked for must be possible."""
    if designs_if_possible(samples, question):
        return True
    if len({sample.condition for sample in samples}) == 1:
        log.info("no differential expression: the sheet does not have two conditions")
    else:
        log.warning(
            "no differential expression: no condition has replicates, so a change could not be "
            "told from biological variation"
        )
    return False


def design_columns(samples: Sequence[Sample], question: Question) -> dict[str, list[str]]:
    """The sheet's columns that the question uses."""
    used = read_terms(samples, question.design, question.covariates)[1] if question.is_asked else {}
    columns = {"sample": [sample.name for sample in samples]}
    columns["condition"] = [sample.condition or "" for sample in samples]
    for name in used:
        if name not in columns:
            columns[name] = [sample.covariates[name] for sample in samples]
    return columns
