"""Take a human-sized simulation through assembly and quantification, and print each step's cost.

Needs about 25 GB of disk. STAGE is any of: guided, denovo, quantify, cohort.
It has no replicates; diffexpr_scale.py measures diffexpr at this size.
"""

import argparse
import sys
from pathlib import Path

from costs import measure

SIMULATIONS = {
    "human": "simulate --genes 20000 --isoforms 10 --pairs 30000000 --replicates 1 -o human",
    # 48 samples as deep for each gene. Guided memory follows the deepest locus, not their number.
    "cohort": "simulate --genes 200 --isoforms 10 --pairs 300000 --replicates 24 -o cohort",
}
READS = "-1 human/A1_1.fq.gz -2 human/A1_2.fq.gz"
QUANTIFY = "quantify --transcripts human/transcripts.fa --index human.index"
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
        f"{QUANTIFY} --samples human/samples.csv -o quant",
        f"evaluate quant quant/A1 {TRUTH} -o quant.scores",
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
        data = "cohort" if stage == "cohort" else "human"
        simulation = [] if (args.work / data).exists() else [SIMULATIONS[data]]
        for command in map(str.split, simulation + STAGES[stage]):
            cost = measure([sys.executable, "-m", "bayestx", *command], args.work)
            print("|", stage, "|", command[0], *(f"| {x:.0f}" for x in cost), "|", flush=True)


if __name__ == "__main__":
    main()
