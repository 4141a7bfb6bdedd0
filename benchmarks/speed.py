"""Time whole commands on two threads, beside their peers and one thread, and print a table.

A data set is a folder with A1_1.fq.gz, A1_2.fq.gz, A1.bam and transcripts.fa, from a dUTP library;
the job `unstranded` is `guided` for any other. `together` takes the BAMs of its alignments.csv, and
`long` its A1.long.bam. Sets that are not given are simulated into the work folder. Needs stringtie,
samtools, kmc, kallisto, salmon, rnaspades and GNU time on PATH, and an otherwise idle machine.
"""

import argparse
import shutil
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

from costs import decompression_seconds, measure

SIMULATED = {
    "base": "--genes 500 --isoforms 6 --pairs 1000000 --replicates 1",
    "wide": "--genes 4000 --isoforms 6 --pairs 8000000 --replicates 1",
    "deep": "--genes 500 --isoforms 6 --pairs 10000000 --replicates 1",
    "complex": "--genes 2000 --isoforms 10 --pairs 3000000 --replicates 1 --clumping 1",
    "24": "--genes 200 --isoforms 10 --pairs 150000 --replicates 12 --clumping 1",
    "240": "--genes 200 --isoforms 10 --pairs 150000 --replicates 120 --clumping 1",
    "long": "--genes 2000 --isoforms 6 --pairs 1000 --long-reads 1000000 --replicates 1",
}
DEFAULT_JOBS = (
    "guided:base guided:wide guided:complex together:24 together:240 long:long "
    "denovo:base kmerize:wide plain:wide quantify:complex"
).split()
TOO_SLOW_FOR_PEER = {("denovo", "wide"), ("denovo", "deep")}  # rnaSPAdes would take hours
# Other jobs read the FASTQ files.
INPUTS = {"guided": "A1.bam", "unstranded": "A1.bam", "together": "*.bam", "long": "A1.long.bam"}
BAYESTX = [sys.executable, "-m", "bayestx"]


class Job(NamedTuple):
    ours: list
    peer_name: str
    peer: list
    setup: tuple = ()  # (the file that it makes, command)


def jobs_for(data, threads):
    def ours(*arguments):
        return [*BAYESTX, *arguments, "--threads", threads]

    mates = [data / "A1_1.fq.gz", data / "A1_2.fq.gz"]
    reads, fasta = ["-1", mates[0], "-2", mates[1]], data / "transcripts.fa"
    kmerize = ours("kmerize", *reads, "-o", "x.kmers")
    infer = [ours("enumerate", "x.graphs", "-o", "x.candidates")]
    infer.append(ours("sample", "x.candidates", "-o", "assembly"))
    quantify = ours("quantify", "--transcripts", fasta, "--index", "x.index")
    salmon = ["salmon", "--no-version-check"]
    careful = ["--seqBias", "--gcBias", "--posBias", "--numGibbsSamples", 100]
    listing = ["sh", "-c", 'printf "%s\\n" "$@" >reads.txt', "sh", *mates]
    stringtie = ["stringtie", "-p", threads, "-o", "stringtie.gtf"]
    bams = sorted(data.glob(INPUTS["together"]))
    return {
        "kmerize": Job(
            [kmerize],
            "KMC",
            ["kmc", "-k25", f"-t{threads}", "-m4", "@reads.txt", "kmc", "."],
            [("reads.txt", listing)],
        ),
        "guided": Job(
            [ours("buildgraph", "--bam", data / "A1.bam", "-o", "x.graphs"), *infer],
            "StringTie",
            [*stringtie, "--rf", data / "A1.bam"],
        ),
        "unstranded": Job(
            [ours("buildgraph", "--bam", data / "A1.bam", "-o", "x.graphs"), *infer],
            "StringTie",
            [*stringtie, data / "A1.bam"],
        ),
        "together": Job(
            [ours("buildgraph", "--samples", data / "alignments.csv", "-o", "x.graphs"), *infer],
            "StringTie, pooled",
            [*stringtie, "--rf", "pooled.bam"],
            [("pooled.bam", ["samtools", "merge", "-1", "-@", threads, "pooled.bam", *bams])],
        ),
        "long": Job(
            [ours("buildgraph", "--bam", data / "A1.long.bam", "-o", "x.graphs"), *infer],
            "StringTie -L",
            [*stringtie, "-L", data / "A1.long.bam"],
        ),
        "denovo": Job(
            [kmerize, ours("buildgraph", *reads, "--kmers", "x.kmers", "-o", "x.graphs"), *infer],
            "rnaSPAdes",
            ["rnaspades", "-t", threads, "--ss", "rf", *reads, "-o", "rnaspades"],
        ),
        "plain": Job(
            [[*quantify, *reads, "--draws", 0, "--no-bias", "-o", "plain"]],
            "kallisto",
            [
                "kallisto",
                "quant",
                "-t",
                threads,
                "--rf-stranded",
                "-i",
                "k.index",
                "-o",
                "k",
                *mates,
            ],
            [("x.index", quantify), ("k.index", ["kallisto", "index", "-i", "k.index", fasta])],
        ),
        "quantify": Job(
            [[*quantify, *reads, "-o", "quant"]],
            "Salmon",
            [*salmon, "quant", "-p", threads, "-lA", "-i", "s.index", *reads, *careful, "-o", "s"],
            [
                ("x.index", quantify),
                ("s.index", [*salmon, "index", "--keepDuplicates", "-t", fasta, "-i", "s.index"]),
            ],
        ),
    }


def simulated(name, work):
    folder = work / f"{name}-reads"
    if not folder.exists():
        measure([*BAYESTX, "simulate", *SIMULATED[name].split(), "-o", folder], work)
    return folder


def run_job(job, folder):
    shutil.rmtree(folder / "assembly", ignore_errors=True)
    for made, command in job.setup:
        if not (folder / made).exists():
            measure(command, folder)
    return [measure(command, folder) for command in job.ours]


def seconds(costs):
    return sum(cost.wall for cost in costs)


def steps(costs):
    return " + ".join(f"{cost.wall:.1f}" for cost in costs)


def row_for(name, data, folder, args):
    job = jobs_for(data, args.threads)[name]
    runs = {"ours": partial(run_job, job, folder)}
    if not args.no_scaling:
        runs["alone"] = partial(run_job, jobs_for(data, 1)[name], folder)
    if not args.no_peers and (name, folder.name) not in TOO_SLOW_FOR_PEER:
        runs["peer"] = lambda: [measure(job.peer, folder)]
    # In turns, so that a slow spell of a shared machine does not fall on one of them alone.
    rounds = [{kind: run() for kind, run in runs.items()} for _ in range(args.repeats)]
    best = {kind: min((each[kind] for each in rounds), key=seconds) for kind in runs}
    inputs = sorted(data.glob(INPUTS.get(name, "A1_?.fq.gz")))
    row = {
        "wall s": f"{seconds(best['ours']):.1f}",
        "steps": steps(best["ours"]),
        "slowest s": f"{max(seconds(each['ours']) for each in rounds):.1f}",
        "CPU s": f"{sum(cost.cpu for cost in best['ours']):.1f}",
        "MB": round(max(cost.megabytes for each in rounds for cost in each["ours"])),
        "decompression s": f"{decompression_seconds(inputs, args.threads):.1f}",
    }
    if not args.no_scaling:
        row["one thread"] = steps(best["alone"])
        row["speed-up"] = f"{seconds(best['alone']) / seconds(best['ours']):.2f}"
    if not args.no_peers:
        row |= dict.fromkeys(("peer", "peer s", "peer MB", "time ratio"), "")
    if "peer" in best:
        row["peer"], row["peer s"] = job.peer_name, steps(best["peer"])
        row["peer MB"] = round(best["peer"][0].megabytes)
        row["time ratio"] = f"{seconds(best['ours']) / seconds(best['peer']):.2f}"
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=DEFAULT_JOBS, metavar="JOB:SET")
    parser.add_argument("--work", type=Path, default=Path("build/bench"))
    parser.add_argument("--data", nargs=2, action="append", default=[], metavar=("SET", "FOLDER"))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=1, help="the fastest of them counts")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--no-scaling", action="store_true", help="skip the runs on one thread")
    args = parser.parse_args()
    work, given = args.work.resolve(), {name: Path(path).resolve() for name, path in args.data}
    work.mkdir(parents=True, exist_ok=True)
    measure([*BAYESTX, "compile"], work)
    for number, (name, data_set) in enumerate(job.split(":") for job in args.jobs):
        data, folder = given.get(data_set) or simulated(data_set, work), work / data_set
        folder.mkdir(exist_ok=True)
        row = {"job": name, "set": data_set, **row_for(name, data, folder, args)}
        if not number:
            print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
        print("|", " | ".join(map(str, row.values())), "|", flush=True)


if __name__ == "__main__":
    main()
