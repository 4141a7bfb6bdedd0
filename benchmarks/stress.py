"""Assemble and quantify the loci that unbounded work would never finish, and print what was capped.

CASE is any of: pile_up, many_exons, repeat.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from costs import measure

from bayestx.formats.sequences.fasta import write_fasta
from bayestx.formats.tables.annotation import Transcript, write_gtf

READS = "-1 reads/A1_1.fq.gz -2 reads/A1_2.fq.gz"
# Each command, its summary, and the items there that tell of a cap.
COMMANDS = [
    ("buildgraph --bam reads/A1.bam -o guided", "guided.json", ["capped"]),
    ("enumerate guided -o guided.found", "guided.found.json", ["searches_capped"]),
    ("sample guided.found -o g", "g/summary.json", ["graphs_not_converged", "transcripts"]),
    (f"kmerize {READS} -o kmers", "kmers.json", []),
    (f"buildgraph {READS} --kmers kmers -o denovo", "denovo.json", ["capped"]),
    ("enumerate denovo -o denovo.found", "denovo.found.json", ["searches_capped"]),
    ("sample denovo.found -o d", "d/summary.json", ["graphs_not_converged", "transcripts"]),
    (
        f"quantify --transcripts reads/transcripts.fa {READS} -o q",
        "q/summary.json",
        ["dropped", "convergence"],
    ),
]


def pile_up(rng):
    """One short transcript at a depth of a million."""
    return rng.integers(4, size=3000), [[[(1000, 1600)]]], 3_000_000


def many_exons(rng):
    """One gene of 300 exons, whose 40 isoforms each skip a tenth of them."""
    exons = [(1000 + 600 * i, 1120 + 600 * i) for i in range(300)]
    isoforms = [[exon for exon in exons if rng.random() > 0.1] for _ in range(40)]
    return rng.integers(4, size=182_000), [isoforms], 1_000_000


def repeat(rng):
    """3,000 genes, each with a copy of one 300-base repeat that differs at 1% of its bases."""
    genome, element = rng.integers(4, size=(3000, 4000)), rng.integers(4, size=300)
    genome[:, 2400:2700] = element ^ (rng.random((3000, 300)) < 0.01)
    starts = range(0, genome.size, 4000)
    genes = [[[(at + 500, at + 1000), (at + 2000, at + 3000)]] for at in starts]
    return genome.ravel(), genes, 1_000_000


CASES = {case.__name__: case for case in (pile_up, many_exons, repeat)}


def bayestx(command, folder):
    return measure([sys.executable, "-m", "bayestx", *command.split()], folder)


def simulate(case, folder):
    genome, genes, pairs = case(np.random.default_rng(1))
    write_fasta(folder / "genome.fa", [("c", genome.astype(np.uint8))])
    transcripts = [
        Transcript(f"t{gene}_{number}", f"g{gene}", "c", "+", tuple(exons), {})
        for gene, isoforms in enumerate(genes)
        for number, exons in enumerate(isoforms)
    ]
    write_gtf(folder / "genes.gtf", transcripts)
    options = f"--pairs {pairs} --replicates 1 --changed 0"
    bayestx(f"simulate --genome genome.fa --annotation genes.gtf {options} -o reads", folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE")
    parser.add_argument("--work", type=Path, default=Path("build/bench"))
    args = parser.parse_args()
    print("| case | command | wall s | CPU s | MB | summary |\n" + "|---" * 6 + "|")
    for name in args.cases:
        folder = args.work / name
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "reads").exists():
            simulate(CASES[name], folder)
        for command, summary, keys in COMMANDS:
            cost, facts = bayestx(command, folder), json.loads((folder / summary).read_text())
            cells = [name, command.split()[0], *map(round, cost), {key: facts[key] for key in keys}]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
