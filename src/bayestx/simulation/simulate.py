"""Simulate an experiment with two conditions, A and B, whose truth is known."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Bytes, Float64s
from bayestx.core.errors import DataError, UsageError
from bayestx.core.seeds import DEFAULT_SEED, random_stream
from bayestx.core.sequence import N
from bayestx.core.threads import thread_count
from bayestx.formats.alignments.reference_names import check_shared_names
from bayestx.formats.outputs import SUMMARY_NAME, output_folder, write_summary
from bayestx.formats.sequences.fasta import Sequences, read_fasta, write_fasta
from bayestx.formats.tables.annotation import Transcript, read_annotation, write_gtf
from bayestx.formats.tables.delimited import write_table
from bayestx.formats.tables.truth import Truth, write_truth
from bayestx.simulation.expression import draw_expression
from bayestx.simulation.genes import invent_genome
from bayestx.simulation.library import build_library
from bayestx.simulation.long_reads import write_long_reads
from bayestx.simulation.sequencer import draw_run, write_bam, write_fastq

DEFAULT_GENES = 200
DEFAULT_ISOFORMS = 4.0
MOST_UNKNOWN_BASES = 0.1  # of a transcript that is to be expressed

log = logging.getLogger("bayestx")


def _generator(seed: int, *identity: str) -> np.random.Generator:
    return np.random.default_rng(random_stream(seed, "simulate", *identity))


def _read_reference(genome: Path, annotation: Path) -> tuple[Sequences, list[Transcript]]:
    transcripts = read_annotation(annotation)
    if not transcripts:
        raise DataError(f"{annotation} has no transcripts; give a GTF or GFF3 file with exons")
    sequences = read_fasta(genome)
    lengths = dict(zip(sequences.names, sequences.lengths.tolist(), strict=True))
    check_shared_names(annotation, dict.fromkeys(t.chrom for t in transcripts), genome, lengths)
    kept = [
        replace(t, attributes={"gene_name": t.gene_name} if t.gene_name else {})
        for t in transcripts
        if t.chrom in lengths
    ]
    if left_out := len(transcripts) - len(kept):
        log.warning("left out %d transcripts on sequences that %s lacks", left_out, genome)
    for transcript in kept:
        if transcript.end > lengths[transcript.chrom]:
            raise DataError(
                f"{annotation}: {transcript.name} ends beyond {transcript.chrom} of {genome}; "
                "use files made from the same reference"
            )
    return sequences, kept


def _write_reference(
    folder: Path, genome: Sequences, transcripts: Sequence[Transcript]
) -> Float64s:
    """Returns the share of N in each transcript."""
    chromosomes = {name: genome[number] for number, name in enumerate(genome.names)}
    unknown = []

    def record(transcript: Transcript) -> tuple[str, Bytes]:
        bases = transcript.spliced(lambda chrom, start, end: chromosomes[chrom][start:end])
        unknown.append(np.count_nonzero(bases == N) / len(bases))
        return f"{transcript.name} gene={transcript.gene}", bases

    write_fasta(folder / "genome.fa", chromosomes.items())
    write_fasta(folder / "transcripts.fa", map(record, transcripts))
    write_gtf(folder / "annotation.gtf", transcripts)
    genes = {"transcript": [t.name for t in transcripts], "gene": [t.gene for t in transcripts]}
    write_table(folder / "tx2gene.tsv", genes)
    return np.array(unknown)


def _fastq_names(sample: str, mates: int) -> list[str]:
    return [f"{sample}_{mate + 1}.fq.gz" for mate in range(mates)]


def _write_sheets(folder: Path, samples: Sequence[str], mates: int) -> None:
    reads = [["sample", *("fastq_1", "fastq_2")[:mates], "condition"]]
    reads += [[name, *_fastq_names(name, mates), name[0]] for name in samples]
    bams = [["sample", "bam", "condition"], *([name, f"{name}.bam", name[0]] for name in samples)]
    for name, rows in (("samples.csv", reads), ("alignments.csv", bams)):
        (folder / name).write_text("".join(",".join(row) + "\n" for row in rows))


def _write_long_sheets(folder: Path, samples: Sequence[str]) -> None:
    for sheet, kinds in ("long", [".long"]), ("hybrid", ["", ".long"]):
        rows = (f"{name},{name}{kind}.bam,{name[0]}\n" for name in samples for kind in kinds)
        (folder / f"{sheet}_alignments.csv").write_text("sample,bam,condition\n" + "".join(rows))


def simulate(
    output: Path,
    *,
    genome: Path | None = None,
    annotation: Path | None = None,
    genes: int | None = None,
    isoforms: float | None = None,
    pairs: int = 200_000,
    replicates: int = 3,
    changed: float = 0.15,
    read_length: int = 100,
    fragment_length: float = 250,
    fragment_sd: float = 50,
    noise: float = 1,
    bias: float = 1,
    clumping: float = 0,
    single_end: bool = False,
    long_reads: int = 0,
    strandedness: str = "rf",
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
) -> dict[str, Any]:
    """Write a reference, each sample's reads and alignments, sample sheets and the truth.

    The reference is `genome` with `annotation`, or else is invented, with `genes` genes that have
    a mean of `isoforms` isoforms. Returns the summary.
    """
    if (genome is None) != (annotation is None):
        raise UsageError("give both --genome and --annotation, or neither to have them invented")
    if genome and (genes or isoforms):
        raise UsageError(
            "--genes and --isoforms describe an invented genome; drop them or --genome"
        )
    if (
        min(pairs, replicates) < 1
        or read_length < 30
        or min(noise, bias, clumping, fragment_sd, long_reads) < 0
    ):
        raise UsageError("give at least 1 pair, 1 replicate and 30 bases, and no negative option")
    threads = thread_count(threads)
    mates = 1 if single_end else 2
    with output_folder(Path(output), [genome, annotation]) as folder:
        if genome and annotation:
            sequences, transcripts = _read_reference(genome, annotation)
        else:
            sequences, transcripts = invent_genome(
                _generator(seed, "genome"), genes or DEFAULT_GENES, isoforms or DEFAULT_ISOFORMS
            )
        unknown = _write_reference(folder, sequences, transcripts)
        library, mixture = build_library(
            _generator(seed, "library"),
            sequences,
            transcripts,
            read_length=read_length,
            fragment_length=(fragment_length, fragment_sd),
            strandedness=strandedness,
            noise=noise,
            bias=bias,
            clumping=clumping,
        )
        usable = (mixture.yields[0] >= 1) & (unknown <= MOST_UNKNOWN_BASES)
        if not usable.any():
            raise DataError(
                "no transcript is as long as a fragment and mostly free of N; "
                "lower --fragment-length, or check the genome"
            )
        names = [t.name for t in transcripts]
        gene_names = [t.gene for t in transcripts]
        gene_numbers = np.unique(gene_names, return_inverse=True)[1]
        expression = draw_expression(_generator(seed, "expression"), gene_numbers, usable, changed)
        log.info("%s transcripts on %s bases", f"{len(names):,}", f"{len(sequences.bases):,}")

        truth = Truth(names, gene_names, expression.log2fc, expression.exclusive, {})
        origins = {}
        long_counts = {}
        for sample in (f"{condition}{i + 1}" for condition in "AB" for i in range(replicates)):
            rng = _generator(seed, "sample", sample)
            molecules = expression.in_sample(rng, sample[0])
            counts = rng.multinomial(pairs, mixture.shares(molecules))
            if long_reads and molecules.any():
                own = _generator(seed, "long reads", sample)
                drawn = own.multinomial(long_reads, molecules / molecules.sum())
                write_long_reads(
                    folder / f"{sample}.long", own, sequences, transcripts, drawn, noise
                )
                long_counts[sample] = drawn.astype(np.float64)
            run = draw_run(rng, library, counts, mates, threads)
            for mate, name in enumerate(_fastq_names(sample, mates)):
                write_fastq(folder / name, library, run, mate, threads)
            write_bam(folder / f"{sample}.bam", sequences.names, library, run, threads)
            groups = np.split(counts, len(names) * np.arange(1, 4))
            truth.counts[sample] = groups[0].astype(np.float64)
            kinds = ("mature", "pre_mrna", "mis_spliced", "intergenic")
            origins[sample] = {kind: int(g.sum()) for kind, g in zip(kinds, groups, strict=True)}
            log.info("wrote sample %s", sample)
        write_truth(folder / "truth.tsv", truth)
        _write_sheets(folder, list(origins), mates)
        if long_counts:
            write_truth(folder / "long_truth.tsv", replace(truth, counts=long_counts))
            _write_long_sheets(folder, list(long_counts))
        facts = {
            "genome_bases": len(sequences.bases),
            "genes": len(set(gene_names)),
            "transcripts": len(names),
            "expressed_transcripts": int(np.count_nonzero(expression.level)),
            "changed_transcripts": int(np.count_nonzero(expression.log2fc)),
            "paired": not single_end,
            "read_length": read_length,
            "fragment_length": {"mean": fragment_length, "sd": fragment_sd},
            "strandedness": strandedness,
            "noise": noise,
            "bias": bias,
            "clumping": clumping,
            "seed": seed,
            "long_reads": long_reads,
            "fragments": origins,
        }
        return write_summary(folder / SUMMARY_NAME, "simulate", facts)
