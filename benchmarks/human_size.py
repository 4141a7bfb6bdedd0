"""Take a human-sized simulation through every command, and print each step's cost.

Needs about 25 GB of disk. STAGE is any of: guided, denovo, quantify, diffexpr, cohort.
"""

import argparse
import sys
from pathlib import Path

from costs import measure

SIMULATIONS = {
    "human": "simulate --genes 20000 --isoforms 10 --pairs 30000000 --replicates 1 -o human",
    # diffexpr needs replicates. Its cost follows the transcripts, not the depth.
    "diffexpr": "simulate --genes 20000 --isoforms 10 --pairs 3000000 --replicates 2 -o diffexpr",
    # 48 samples as deep for each gene. Guided memory follows the deepest locus, not their number.
    "cohort": "simulate --genes 200 --isoforms 10 --pairs 300000 --replicates 24 -o cohort",
}
READS = "-1 human/A1_1.fq.gz -2 human/A1_2.fq.gz"
QUANTIFY = "quantify --transcripts human/transcripts.fa --index human.index"
REPLICATES = "--samples diffexpr/samples.csv"
TRUTH = "--truth human/truth.tsv --sample A1"


def assembly(name, scoring):
    return [
        f"enumerate {name}.graphs -o {name}.candidates",
        f"sample {name}.candidates -o {name}.assembly",
        f"evaluate assembly {name}.assembly/{scoring} -o {name}.scores",
    ]


STAGES = {
    "guided": [
        "buildgraph --bam human/A1.bam --genome human/genome.fa -o guided.graphs",
        *assembly("guided", f"transcripts.gtf --reference human/annotation.gtf {TRUTH}"),
    ],
    "denovo": [
        f"kmerize {READS} -o denovo.kmers",
        f"buildgraph {READS} --kmers denovo.kmers -o denovo.graphs",
        *assembly("denovo", f"transcripts.fa --reference human/transcripts.fa {TRUTH}"),
    ],
    "quantify": [
        QUANTIFY,
        f"{QUANTIFY} {READS} -o quant",
        f"evaluate quant quant {TRUTH} -o quant.scores",
    ],
    "diffexpr": [
        f"quantify {REPLICATES} --transcripts diffexpr/transcripts.fa -o replicates",
        f"diffexpr {REPLICATES} --quant replicates --tx2gene diffexpr/tx2gene.tsv -o calls",
        "evaluate diffexpr calls/transcripts.tsv --truth diffexpr/truth.tsv -o calls.scores",
    ],
    "cohort": [
        "buildgraph --samples cohort/alignments.csv -o cohort.graphs",
        *assembly(
            "cohort", "transcripts.gtf --reference cohort/annotation.gtf --truth cohort/truth.tsv"
        ),
    ],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stages", nargs="*", default=list(STAGES), metavar="STAGE")
    parser.add_argument("--work", type=Path, default=Path("build/bench"))
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    print("| stage | command | wall s | CPU s | MB |\n" + "|---" * 5 + "|")
    for stage in args.stages:
        data = stage if stage in SIMULATIONS else "human"
        simulation = [] if (args.work / data).exists() else [SIMULATIONS[data]]
        for command in map(str.split, simulation + STAGES[stage]):
            cost = measure([sys.executable, "-m", "bayestx", *command], args.work)
            print("|", stage, "|", command[0], *(f"| {x:.0f}" for x in cost), "|", flush=True)


if __name__ == "__main__":
    main()
