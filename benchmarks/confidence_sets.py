"""The experiments that the confidence is fitted on, real and simulated, and their graphs."""

import subprocess
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pysam

from bayestx import api
from bayestx.core.sequence import encode
from bayestx.formats.alignments.read_types import holds_long_reads
from bayestx.formats.alignments.reader import AlignmentFile
from bayestx.formats.sequences.fasta import write_fasta
from bayestx.formats.tables.annotation import read_annotation, write_gtf
from bayestx.formats.tables.sheet import Lane, Sample, read_sheet
from bayestx.formats.tables.truth import read_truth

THINNINGS = (4, 16)  # a deep set is also fitted at these fractions of its depth
FEWEST_BASES = 1_000_000  # that thinning may leave
MOST_ALONE = 5  # samples of a set that are also fitted one by one


@dataclass(frozen=True)
class Recipe:
    """A simulation. The fields after `guide` are those of `simulate`."""

    depth: int  # fragments a gene, in each sample
    samples: int = 1
    guide: float = 0.0  # the share of the annotation given to --guide
    read_length: int = 100
    fragment_length: int = 250
    noise: float = 1.0
    bias: float = 1.0
    clumping: float = 1.0
    strandedness: str = "rf"
    single_end: bool = False
    changed: float = 0.15
    long_reads: int = 0  # a gene


RECIPES = (
    Recipe(1500, clumping=0),
    Recipe(1000, read_length=75, fragment_length=200, noise=2.5, strandedness="none", clumping=0),
    Recipe(600, samples=6, bias=1.3, clumping=0.5),
    Recipe(700, guide=0.7, bias=1.3, noise=2),
    Recipe(2000, read_length=75, single_end=True, noise=1.5, clumping=0.6),
    Recipe(150, read_length=50, fragment_length=170, clumping=1.2, noise=0.5, strandedness="none"),
    Recipe(2000, read_length=150, fragment_length=320, noise=3, bias=1.5),
    Recipe(300, guide=0.9, read_length=75, strandedness="none", clumping=0),
    Recipe(100, samples=4, read_length=63, fragment_length=170, strandedness="none"),
    Recipe(400, read_length=75, fragment_length=200, bias=2.2, noise=0.3, clumping=1.3),
    Recipe(600, read_length=50, single_end=True, strandedness="none", noise=0.7, clumping=0),
    Recipe(250, noise=0, bias=0.3, clumping=0, strandedness="fr"),
    # Deep samples of unlike tissues.
    Recipe(3000, samples=4, changed=1, noise=0.2, fragment_length=180, bias=1.5),
    Recipe(5000, noise=0.2, fragment_length=180, bias=1.5),
    Recipe(1200, read_length=125, single_end=True, strandedness="fr", clumping=0.5),
    Recipe(1800, single_end=True, fragment_length=220, clumping=0),
)
# A depth of 1 stands for no short reads.
LONG_RECIPES = (
    Recipe(1, long_reads=10),
    Recipe(1, long_reads=80, noise=2),
    Recipe(500, long_reads=15),
    Recipe(200, long_reads=40, guide=0.7, strandedness="none"),
)
GC_STRETCH = 300  # bases of an invented genome that share a GC content
# Invented genes have more isoforms in use than any annotation here: (genes, isoforms, recipe).
INVENTED = (
    (300, 10, Recipe(800)),
    (150, 10, Recipe(600, samples=6)),
    (120, 10, Recipe(800, samples=20)),
    (200, 7, Recipe(2500, strandedness="none", noise=0.5, clumping=0.5)),
    (200, 4, Recipe(1000, clumping=0)),
    (120, 4, Recipe(500, samples=6, clumping=0)),
    (200, 2, Recipe(400, noise=0, bias=0, clumping=0)),
    (200, 10, Recipe(1, long_reads=60)),
    (200, 10, Recipe(800, long_reads=40)),
    (200, 4, Recipe(1, long_reads=25)),
)
SIMULATED_GENES = 300  # of a reference, in each recipe
SIMULATED_FRAGMENTS = 1_200_000  # at most; a deep recipe has fewer genes


@dataclass(frozen=True)
class Experiment:
    name: str
    source: str  # what is left out together
    samples: tuple[Sample, ...]
    annotation: Path
    genome: Path | None
    uses_genome: bool = True
    guide: Path | None = None
    truth: Path | None = None  # a simulation's counts
    is_complete: bool = True  # false if a chain that the annotation lacks may yet be real
    weight: float = 1.0
    fragments: int = 0  # of a simulation

    @cached_property
    def has_long_reads(self):
        for bam in (bam for sample in self.samples for bam in sample.bams):
            with AlignmentFile(bam) as file:
                if holds_long_reads(file, "auto"):
                    return True
        return False

    def true_transcripts(self):
        transcripts = read_annotation(self.annotation)
        if not self.truth:
            return transcripts
        truth = read_truth(self.truth)
        totals = truth.total([sample.name for sample in self.samples])
        counts = dict(zip(truth.transcripts, totals, strict=True))
        return [t for t in transcripts if counts.get(t.name)]


def source_of(folder):
    """Sets whose names begin alike, such as sirv and sirv-ont, show the same genes."""
    return folder.name.split("-")[0]


def unpacked_genome(folder, work):
    packed, plain = folder / "genome.fa.gz", work / f"{folder.name}.fa"
    if packed.exists() and not plain.exists():
        with open(plain, "wb") as out:
            subprocess.run(["gzip", "-dc", packed], stdout=out, check=True)
    return plain if packed.exists() else None


def _derived(sample, name, work, options):
    bam = work / f"{name}.bam"
    if not bam.exists():
        pysam.view("-1", *options, "-o", str(bam), str(sample.bams[0]), catch_stdout=False)
    return replace(sample, bams=(bam,))


def _first_mates(sample, name, work):
    bam = work / f"{name}.bam"
    if not bam.exists():
        with pysam.AlignmentFile(sample.bams[0]) as pairs:
            with pysam.AlignmentFile(bam, "wb", template=pairs) as out:
                for record in pairs:
                    if not record.is_read2:
                        record.flag &= 0xF14
                        record.next_reference_id = record.next_reference_start = -1
                        record.template_length = 0
                        out.write(record)
    return replace(sample, bams=(bam,))


def real_experiments(folder, work, is_complete):
    """A folder has samples.csv, annotation.gtf.gz and perhaps genome.fa.gz.

    All that is made of one set weighs little more than the set, since it shows the same genes.
    """
    samples = tuple(read_sheet(folder / "samples.csv"))
    genome = unpacked_genome(folder, work)
    whole = Experiment(
        folder.name, source_of(folder), samples, folder / "annotation.gtf.gz", genome
    )
    whole = replace(whole, is_complete=is_complete)
    first = samples[0]
    alone = samples[:: -(-len(samples) // MOST_ALONE)]
    found = [
        replace(whole, name=f"{folder.name}.{s.name}", samples=(s,), weight=len(alone) ** -0.5)
        for s in alone
    ]
    if samples[1:]:
        found.append(replace(whole, name=f"{folder.name}.all"))
    with pysam.AlignmentFile(first.bams[0]) as records:
        lengths = [(record.is_paired, record.infer_read_length() or 0) for record in records]
    paired, read_length = np.mean(lengths, axis=0)
    variants = {"single": _first_mates(first, f"{folder.name}.single", work)} if paired else {}
    for factor in THINNINGS:
        if len(lengths) * read_length / factor >= FEWEST_BASES:
            options = ["--subsample", str(1 / factor)]
            variants[f"thin{factor}"] = _derived(first, f"{folder.name}.{factor}", work, options)
    for name, sample in variants.items():
        found.append(replace(whole, name=f"{folder.name}.{name}", samples=(sample,), weight=0.3))
    if genome:
        name = f"{folder.name}.bare"
        found.append(replace(whole, name=name, samples=(first,), uses_genome=False, weight=0.3))
    return found


def _simulated(name, source, recipe, work, seed, genes, **reference):
    folder = work / name
    options = {key: getattr(recipe, key) for key in list(vars(recipe))[3:]}
    options["long_reads"] *= genes
    if not folder.exists():
        api.simulate(
            folder,
            pairs=recipe.depth * genes,
            replicates=(recipe.samples + 1) // 2,
            fragment_sd=0.23 * recipe.fragment_length,
            seed=seed,
            **options,
            **(reference if "genome" in reference else reference | {"genes": genes}),
        )
    kinds = [""] * (recipe.depth > 1) + [".long"] * (recipe.long_reads > 0)
    listed = read_sheet(folder / "samples.csv")
    samples = tuple(
        replace(sample, bams=tuple(folder / f"{sample.name}{kind}.bam" for kind in kinds))
        for sample in listed[: recipe.samples]
    )
    annotation, guide = folder / "annotation.gtf", None
    if recipe.guide:
        guide = folder / "guide.gtf"
        transcripts = read_annotation(annotation)
        lots = np.random.default_rng(seed).random(len(transcripts)) < recipe.guide
        write_gtf(guide, [t for t, known in zip(transcripts, lots, strict=True) if known])
    genome = reference.get("genome", folder / "genome.fa")
    truth = folder / ("truth.tsv" if recipe.depth > 1 else "long_truth.tsv")
    whole = Experiment(name, source, samples, annotation, genome, seed % 3 != 2, guide, truth)
    return replace(whole, fragments=recipe.depth * genes * recipe.samples)


def _random_genome(transcripts, path):
    rng = np.random.default_rng(1)
    records = []
    for chrom in dict.fromkeys(t.chrom for t in transcripts):
        stretches = max(t.end for t in transcripts if t.chrom == chrom) // GC_STRETCH + 10
        gc = rng.normal(0.48, 0.09, (stretches, 1)).clip(0.25, 0.8)
        strong = rng.random((stretches, GC_STRETCH), np.float32) < gc
        other = rng.integers(2, size=strong.shape, dtype=np.uint8)
        records.append((chrom, np.where(strong, 1 + other, 3 * other).ravel()))
    for transcript in transcripts:
        bases = dict(records)[transcript.chrom]
        donor, acceptor = ("CT", "AC") if transcript.strand == "-" else ("GT", "AG")
        for start, end in transcript.introns:
            bases[start : start + 2], bases[end - 2 : end] = encode(donor), encode(acceptor)
    write_fasta(path, records)
    return path


def simulated_experiments(reference, work, numbers):
    """These recipes, each on another run of the genes of a reference.

    That is a folder with an annotation and a genome, or an annotation alone. Its genome is then
    random, so that the fit also meets true transcripts that code for nothing.
    """
    stem = reference.name.split(".")[0]
    transcripts = read_annotation(
        reference / "annotation.gtf.gz" if reference.is_dir() else reference
    )
    genes = list(dict.fromkeys(t.gene for t in transcripts))
    genome = unpacked_genome(reference, work) or _random_genome(transcripts, work / f"{stem}.fa")
    for number in numbers:
        name = f"{stem}.simulated{number}"
        recipe = (RECIPES + LONG_RECIPES)[number]
        size = min(SIMULATED_GENES, SIMULATED_FRAGMENTS // (recipe.depth * recipe.samples))
        chosen = set(np.roll(genes, number * SIMULATED_GENES)[:size])
        part = work / f"{name}.gtf"
        write_gtf(part, [t for t in transcripts if t.gene in chosen])
        files = {"genome": genome, "annotation": part}
        yield _simulated(
            name, source_of(reference), recipe, work, 100 + number, len(chosen), **files
        )


def invented_experiments(work):
    for number, (genes, isoforms, recipe) in enumerate(INVENTED):
        name = f"invented.simulated{number}"
        yield _simulated(name, "invented", recipe, work, 200 + number, genes, isoforms=isoforms)


def _as_reads(sample, prefix):
    """The sample with its alignments turned back into FASTQ files."""
    if sample.lanes:
        return replace(sample, bams=())
    first, second, single, collated = (
        f"{prefix}{end}" for end in ("_1.fq", "_2.fq", ".fq", ".collated.bam")
    )
    pysam.collate("-u", "-o", collated, str(sample.bams[0]))
    pysam.fastq("-n", "-1", first, "-2", second, "-0", single, "-s", "/dev/null", collated)
    Path(collated).unlink()
    paired = Path(first).stat().st_size > 0
    lane = Lane(Path(first), Path(second)) if paired else Lane(Path(single))
    return replace(sample, lanes=(lane,), bams=())


def make_graphs(experiment, de_novo, output):
    if not de_novo:
        samples = [replace(sample, lanes=()) for sample in experiment.samples]
        genome = experiment.genome if experiment.uses_genome else None
        api.build_graphs(samples, output, genome=genome, guide=experiment.guide, threads=1)
        return
    samples = [_as_reads(s, f"{output}.{s.name}") for s in experiment.samples]
    kmers = output.with_suffix(".kmers")
    api.kmerize(samples, kmers, threads=1)
    api.build_graphs(samples, output, kmers=kmers, threads=1)
    for path in (kmers, *output.parent.glob(f"{output.name}.*.fq")):
        path.unlink()
