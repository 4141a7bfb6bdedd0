"""From reads or transcriptome alignments to abundances with their posterior."""

import logging
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.errors import DataError, UsageError
from bayestx.core.progress import progress
from bayestx.core.seeds import DEFAULT_SEED, random_stream
from bayestx.core.threads import ordered_map, thread_count
from bayestx.formats.alignments.read_types import holds_long_reads
from bayestx.formats.alignments.reader import AlignmentFile
from bayestx.formats.alignments.reference_names import examples
from bayestx.formats.fragments import read_fragments
from bayestx.formats.outputs import SUMMARY_NAME, output_folder, read_summary, write_summary
from bayestx.formats.tables.sheet import Sample, check_files, files_of
from bayestx.formats.tables.tx2gene import GeneMap, read_gene_map
from bayestx.quantification.coverage import store_coverage
from bayestx.quantification.inference.background import background_rates, find_loci
from bayestx.quantification.inference.posterior import infer
from bayestx.quantification.inference.problem import Evidence, split
from bayestx.quantification.inference.sparsity import learn_prior, variational_prior
from bayestx.quantification.inference.unevenness import measure_unevenness
from bayestx.quantification.library.classes import collapse, placement_scores, rough_counts
from bayestx.quantification.library.read_model import learn_read_model, training_sample
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.align import Aligner
from bayestx.quantification.mapping.index import obtain_index
from bayestx.quantification.mapping.targets import Targets, read_targets
from bayestx.quantification.results import write_results

log = logging.getLogger("bayestx")

METHODS = ("vb", "gibbs")
PRIOR_RANGE = (0.001, 1000.0)
MAX_DRAWS = 10_000
# Below the first share the inputs do not belong together; below the second, they may not.
NEARLY_NONE, FEW = 0.001, 0.2
CAUSES = {
    "unaligned": "they do not match the transcripts in {path} ({names}); check that both are of "
    "one species, and that the reads are RNA without barcodes",
    "too_short": "the reads have under 25 bases besides adapters and poly(A); trim them less",
    "repetitive": "they match only sequence that thousands of transcripts in {path} share "
    "({names}); remove redundant transcripts",
    "decoy": "they fit the decoys better than {path} ({names}); check that the reads are RNA",
    "wrong_strand": "they lie on the other strand; state the right strandedness, or auto",
    "background": "they align only in part to {path} ({names}); trim adapters and barcodes",
}


@dataclass(frozen=True)
class _Job:
    """What all samples share."""

    targets: Targets
    aligner: Aligner | None
    genes: GeneMap | None
    genome: Path | None
    method: str
    draws: int
    prior: float | None  # None to learn it from each sample
    bias: bool
    fragment_length: tuple[float, float] | None
    seed: int
    threads: int


def _placements(job: _Job, sample: Sample, scratch: Path) -> Iterator[p.Placements]:
    if job.aligner and (sample.lanes or job.genome):
        with closing(read_fragments(sample, job.threads, genome=job.genome)) as batches:
            yield from ordered_map(job.aligner, batches, job.threads)
        return
    from bayestx.quantification.mapping.bam import read_placements

    with tempfile.TemporaryFile(dir=scratch) as file:
        yield from read_placements(sample.bams, job.targets, file, job.threads)


def _check_assigned(job: _Job, sample: Sample, total: int, dropped: dict[str, float]) -> None:
    if not total:
        raise DataError(f"{sample.files[0]} holds no reads; check the step that wrote it")
    assigned = total - sum(dropped.values())
    if assigned >= FEW * total:
        return
    cause = CAUSES[max(dropped, key=dropped.__getitem__)]
    message = (
        f"{sample.files[0]}: only {assigned:,.0f} of {total:,} fragments can be assigned, because "
        + cause.format(path=job.targets.path, names=examples(job.targets.names))
    )
    if assigned < NEARLY_NONE * total:
        raise DataError(message)
    log.warning("%s", message)


def _short_read_evidence(job: _Job, sample: Sample, scratch: Path) -> Evidence:
    """Also stores the fragments' coverage in `scratch`, which becomes the sample's folder."""
    with tempfile.TemporaryFile(dir=scratch) as file:
        spool = p.PlacementSpool(file)
        batches = _placements(job, sample, scratch)
        for batch in progress(batches, "fragments", size=lambda batch: len(batch.kinds)):
            spool.add(batch)
        kinds = spool.kind_counts.tolist()
        total, placed = sum(kinds), kinds[p.WHOLE] + kinds[p.PARTIAL]
        dropped: dict[str, float] = {
            "unaligned": kinds[p.UNALIGNED],
            "too_short": kinds[p.TOO_SHORT],
            "repetitive": kinds[p.REPETITIVE],
            "decoy": kinds[p.DECOY],
        }
        if placed <= NEARLY_NONE * total:
            _check_assigned(job, sample, total, dropped)
        model = learn_read_model(
            sample.name,
            training_sample(spool),
            job.targets,
            strandedness=sample.strandedness,
            fragment_length=job.fragment_length,
            correct_bias=job.bias,
            random=np.random.default_rng(random_stream(job.seed, "read model")),
            threads=job.threads,
        )
        classes = collapse(partial(placement_scores, model.weights), spool, job.threads)
        usable = int(classes.counts[classes.kinds != p.DECOY].sum())
        dropped["wrong_strand"] = placed - usable
        if usable <= NEARLY_NONE * total:
            _check_assigned(job, sample, total, dropped)
        counts = rough_counts(classes, model.places)
        rates = counts / model.places
        loci = find_loci(classes, rates)
        rough = (counts, loci) if job.bias else None
        background = background_rates(classes, model.places, int(dropped["unaligned"]), rough)
        kept = np.flatnonzero(classes.kinds != p.DECOY)
        classes = classes if len(kept) == len(background) else classes.take(kept)
        unevenness = model.windows and measure_unevenness(
            spool, model.weights, model.windows, classes, rates, loci, job.threads
        )
        score = partial(placement_scores, model.weights)
        store_coverage(scratch, job.targets, spool, score, counts, model.places, job.threads)
    lengths = np.maximum(model.places, 1.0)
    return Evidence(
        classes,
        background[kept],
        model.places,
        lengths,
        total,
        dropped,
        model.facts,
        loci,
        unevenness,
    )


def _has_long_reads(sample: Sample, reference: Path) -> bool:
    """Whether its alignments are of long reads. Where it has both kinds, the short ones count."""
    if sample.lanes or not all(bam.is_file() for bam in sample.bams):  # a pipe has one reading
        return not sample.lanes and set(sample.read_types) == {"long"}
    return all(_is_long(sample, bam, reference) for bam in sample.bams)


def _is_long(sample: Sample, bam: Path, reference: Path) -> bool:
    with AlignmentFile(bam, reference) as file:
        return holds_long_reads(file, sample.read_type_of_bam[bam])


def _evidence(job: _Job, sample: Sample, is_long: bool, scratch: Path) -> Evidence:
    if is_long:
        from bayestx.quantification.long_reads import long_read_evidence

        found = long_read_evidence(
            sample.name, sample.bams, job.targets, job.genome, scratch, job.threads
        )
        if not len(found.classes.counts):
            _check_assigned(job, sample, found.fragments, found.dropped)
        return found
    if not sample.lanes and sample.bams[1:] and all(bam.is_file() for bam in sample.bams):
        reference = job.genome or job.targets.path
        short = {
            b: t for b, t in sample.read_type_of_bam.items() if not _is_long(sample, b, reference)
        }
        if len(short) < len(sample.bams):
            log.warning(
                "%s has both kinds of reads, and only the short ones are counted", sample.name
            )
            sample = replace(sample, bams=tuple(short), read_types=tuple(short.values()))
    return _short_read_evidence(job, sample, scratch)


def _describe_fit(name: str, evidence: Evidence) -> dict[str, Any]:
    if not evidence.unevenness or evidence.loci is None:
        return {}
    poor = len(np.unique(evidence.loci[evidence.unevenness.poor_fit > 0]))
    if poor:
        log.info(
            "%s: the transcripts do not explain the coverage of %d genes; see poor_fit in "
            "posterior.tsv",
            *(name, poor),
        )
    return {"dispersion": round(evidence.unevenness.dispersion, 4), "poorly_fitted_genes": poor}


def _quantify_sample(job: _Job, sample: Sample, is_long: bool, folder: Path) -> dict[str, Any]:
    evidence = _evidence(job, sample, is_long, folder)
    total = evidence.fragments
    dropped = evidence.dropped
    usable = total - sum(dropped.values())
    blocks = split(evidence)
    prior = job.prior
    if prior is None:
        loci = evidence.loci
        if loci is None:
            loci = find_loci(evidence.classes, rough_counts(evidence.classes, evidence.places))
        prior = learn_prior(blocks, loci)
    estimates = infer(
        sample.name,
        blocks,
        len(evidence.places),
        method=job.method,
        prior=prior,
        vb_prior=job.prior or variational_prior(prior),
        draws=job.draws,
        seed=job.seed,
        threads=job.threads,
    )
    assigned = round(float(estimates.counts.sum()), 2)
    dropped["background"] = round(usable - assigned, 2)
    _check_assigned(job, sample, total, dropped)
    log.info("%s: assigned %s", sample.name, f"{assigned:,.0f} of {total:,} fragments")
    if dropped.get("repetitive"):
        log.info("%s: skipped %d fragments of repeats", sample.name, dropped["repetitive"])
    options = {name: getattr(job, name) for name in ("method", "draws", "prior", "bias", "seed")}
    options["prior"] = prior
    meta: dict[str, float] = {"num_processed": total, "num_mapped": round(assigned)}
    meta["percent_mapped"] = round(100 * assigned / total, 3)
    write_results(
        folder,
        job.targets,
        evidence.effective_lengths,
        estimates,
        job.genes,
        options,
        meta,
        evidence.unevenness,
    )
    facts = {
        "sample": sample.name,
        "transcripts": len(job.targets.names),
        "fragments": total,
        "assigned": assigned,
        "dropped": dropped,
        **options,
        "classes": sum(len(block.counts) for block in blocks),
        "convergence": estimates.convergence,
        **evidence.facts,
        **_describe_fit(sample.name, evidence),
    }
    return write_summary(folder / SUMMARY_NAME, "quantify", facts)


def check_options(
    method: str, draws: int, prior: float | None, fragment_length: tuple[float, float] | None
) -> None:
    if method not in METHODS:
        raise UsageError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    if not 0 <= draws <= MAX_DRAWS:
        raise UsageError(f"cannot make {draws} draws; ask for 0 to {MAX_DRAWS:,}")
    if prior is not None and not PRIOR_RANGE[0] <= prior <= PRIOR_RANGE[1]:
        raise UsageError("the prior is {}; give one from {:g} to {:g}".format(prior, *PRIOR_RANGE))
    if fragment_length and not (
        25 <= fragment_length[0] <= p.MAX_FRAGMENT and 0 < fragment_length[1] < math.inf
    ):
        raise UsageError(
            f"give --fragment-length a mean from 25 to {p.MAX_FRAGMENT} and a positive deviation"
        )


def _warn_of_lone_sample(output: Path) -> None:
    if read_summary(output / SUMMARY_NAME).get("command") == "quantify":
        log.warning("%s has the quant.sf of an earlier run, which is left as it is", output)


def quantify(
    transcripts: Path,
    samples: Sequence[Sample],
    output: Path | None,
    *,
    per_sample_folders: bool = True,
    index: Path | None = None,
    decoys: Path | None = None,
    genome: Path | None = None,
    tx2gene: Path | None = None,
    method: str = "vb",
    draws: int = 100,
    prior: float | None = None,
    bias: bool = True,
    fragment_length: tuple[float, float] | None = None,
    threads: int | None = None,
    seed: int = DEFAULT_SEED,
) -> dict[str, Any]:
    """Quantify each sample into `output/<name>/`, and return `{"samples": {name: summary}}`.

    Without `per_sample_folders`, the one sample goes into `output` and its summary is returned.
    With no samples and no output, only `index` is built. A sample's FASTQ files are used if it has
    any. Otherwise its BAMs are alignments to the transcripts; or, if `genome` is given, to that
    genome, and their reads are placed afresh.
    """
    prior = None if prior is None else float(prior)
    check_options(method, draws, prior, fragment_length)
    if bool(samples) != bool(output) or not (samples or index):
        raise UsageError("give reads and -o; or, to build an index alone, --index and neither")
    if not per_sample_folders and len(samples) > 1:
        raise UsageError("several samples need a folder each; leave per_sample_folders on")
    for sample in samples:
        if not sample.files:
            raise DataError(f"sample {sample.name!r} has no reads; fill in fastq_1 or bam")
        check_files(sample, sample.read_files or sample.bams)
    long = {sample.name for sample in samples if _has_long_reads(sample, genome or transcripts)}
    aligning = not samples or any((s.lanes or genome) and s.name not in long for s in samples)
    if not (aligning or genome) and (decoys or index):
        raise UsageError("--decoys and --index need reads, and these are aligned; leave them out")

    threads = thread_count(threads)
    targets = read_targets(transcripts)
    genes = read_gene_map(tx2gene, targets.names, targets.path) if tx2gene else None
    aligner = Aligner(obtain_index(targets, index, decoys, threads)) if aligning else None
    job = _Job(
        targets, aligner, genes, genome, method, draws, prior, bias, fragment_length, seed, threads
    )
    inputs = [transcripts, index, decoys, genome, tx2gene, *files_of(samples)]
    if output and per_sample_folders:
        _warn_of_lone_sample(output)
    summaries = {}
    for sample in samples:
        assert output
        path = output / sample.name if per_sample_folders else output
        with output_folder(path, inputs) as folder:
            summaries[sample.name] = _quantify_sample(job, sample, sample.name in long, folder)
    return (
        summaries[samples[0].name] if samples and not per_sample_folders else {"samples": summaries}
    )
