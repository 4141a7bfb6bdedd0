"""The simulated experiments that the confidence map is fitted on."""

import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayestx.formats.sequences.fasta import write_fasta
from bayestx.formats.tables.annotation import read_annotation, write_gtf
from bayestx.formats.tables.sheet import Sample, read_sheet
from bayestx.simulation.simulate import simulate


class Recipe(NamedTuple):
    depth: int  # fragments a gene, in each sample
    samples: int = 1
    read_length: int = 100
    fragment_length: int = 250
    noise: float = 1.0
    bias: float = 1.0
    clumping: float = 0.0
    strandedness: str = "rf"
    single_end: bool = False
    guide: float = 0.0  # the share of the annotation given to --guide


RECIPES = (
    Recipe(1500),
    Recipe(1500, read_length=75, fragment_length=200, noise=2.5, strandedness="none"),
    Recipe(100, read_length=63, fragment_length=160, strandedness="none"),
    Recipe(1200, samples=6, bias=1.3),
    Recipe(800, read_length=50, fragment_length=180, noise=0.4, bias=0.6, strandedness="fr"),
    Recipe(3000, read_length=150, fragment_length=320, noise=4, bias=1.5),
    Recipe(2000, read_length=75, single_end=True, noise=1.5),
    Recipe(1000, guide=0.7),
    Recipe(250, noise=2, bias=1.3),
    Recipe(500, samples=4, noise=0.5, bias=1.6, strandedness="none"),
    Recipe(300, read_length=75, guide=0.9, strandedness="none"),
    Recipe(600, read_length=50, single_end=True, strandedness="none", noise=0.7),
    # From here on, fragment ends clump as they do in real libraries.
    Recipe(300, read_length=75, fragment_length=210, clumping=1.4, strandedness="none"),
    Recipe(150, read_length=50, fragment_length=170, clumping=1.2, noise=0.5, strandedness="none"),
    Recipe(700, bias=1.3, clumping=1, noise=2),
    Recipe(400, read_length=75, fragment_length=200, bias=2.2, clumping=1, strandedness="none"),
    Recipe(40, read_length=63, fragment_length=160, bias=1.5, clumping=1, strandedness="none"),
    Recipe(250, bias=2.5, clumping=0.6, noise=0.7),
    Recipe(60, samples=4, read_length=63, fragment_length=170, clumping=1.2, strandedness="none"),
    Recipe(100, read_length=75, fragment_length=190, clumping=1.3, noise=1.5),
)
GC_STRETCH = 300  # bases of an invented genome that share a GC content


class Reference(NamedTuple):
    annotation: Path
    genome: Path | None  # None: a random one is invented, and reads are not realigned

    @property
    def name(self):
        return f"{self.annotation.parent.name}-{self.annotation.name.split('.')[0]}"


def invent_genome(transcripts, path):
    rng, records = np.random.default_rng(1), []
    for chrom in dict.fromkeys(t.chrom for t in transcripts):
        stretches = max(t.end for t in transcripts if t.chrom == chrom) // GC_STRETCH + 10
        gc = rng.normal(0.48, 0.09, (stretches, 1)).clip(0.25, 0.8)
        strong = rng.random((stretches, GC_STRETCH), np.float32) < gc
        other = rng.integers(2, size=strong.shape, dtype=np.uint8)
        records.append((chrom, np.where(strong, 1 + other, 3 * other).ravel()))
    write_fasta(path, records)


def realign(sample, genome, index, bam):
    """HISAT2's alignments, so that the map also learns an aligner's mistakes."""
    if not Path(f"{index}.1.ht2").exists():
        subprocess.run(["hisat2-build", "-q", genome, index], check=True)
    lane = sample.lanes[0]
    reads = ["-1", lane.first, "-2", lane.second] if lane.second else ["-U", lane.first]
    command = ["hisat2", "--quiet", "--dta", "-x", index, *reads]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as aligner:
        subprocess.run(
            ["samtools", "sort", "-l1", "-o", bam, "-"], stdin=aligner.stdout, check=True
        )
    if aligner.returncode:
        raise SystemExit("hisat2 failed")


def make_experiment(work, reference, number, aligned):
    """Simulate one recipe unless it is there already. Returns its folder, samples and guide."""
    recipe, home = RECIPES[number], work / reference.name
    folder, genome = home / str(number), reference.genome or home / "genome.fa"
    if not (folder / "done").exists():
        home.mkdir(parents=True, exist_ok=True)
        transcripts = read_annotation(reference.annotation)
        if not genome.exists():
            invent_genome(transcripts, genome)
        simulate(
            folder,
            genome=genome,
            annotation=reference.annotation,
            pairs=recipe.depth * len({t.gene for t in transcripts}),
            replicates=(recipe.samples + 1) // 2,
            read_length=recipe.read_length,
            fragment_length=recipe.fragment_length,
            fragment_sd=0.23 * recipe.fragment_length,
            noise=recipe.noise,
            bias=recipe.bias,
            clumping=recipe.clumping,
            single_end=recipe.single_end,
            strandedness=recipe.strandedness,
            seed=100 + number,
        )
        draws = np.random.default_rng(number).random(len(transcripts))
        known = [t for t, draw in zip(transcripts, draws, strict=True) if draw < recipe.guide]
        write_gtf(folder / "guide.gtf", known)
        (folder / "done").touch()
    samples = []
    for sample in read_sheet(folder / "samples.csv")[: recipe.samples]:
        bam = folder / f"{sample.name}.bam"
        if aligned and reference.genome and recipe.samples == 1 and not recipe.clumping:
            bam = folder / f"{sample.name}.hisat2.bam"
            if not bam.exists():
                realign(sample, folder / "genome.fa", home / "index", bam)
        samples.append(Sample(sample.name, sample.lanes, (bam,), sample.condition))
    return folder, samples, folder / "guide.gtf" if recipe.guide else None
