"""Time whole commands on two threads, each beside its peer, and print a Markdown table.

A data set is a folder with A1_1.fq.gz, A1_2.fq.gz, A1.bam and transcripts.fa, from a dUTP library.
Sets that are not given are simulated into the work folder. Needs stringtie, kmc, kallisto, salmon
and rnaspades on PATH, and an otherwise idle machine.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

SIMULATED = {"base": (500, 1_000_000), "wide": (4000, 8_000_000), "deep": (500, 10_000_000)}
DEFAULT_JOBS = (
    "kmerize:wide guided:base guided:wide guided:deep denovo:base "
    "plain:wide quantify:base quantify:wide"
).split()
BAYESTX = [sys.executable, "-m", "bayestx"]


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float  # the peak of the largest process


class Job(NamedTuple):
    ours: list
    peer_name: str
    peer: list
    setup: tuple = ()  # (the file that it makes, command)


def measure(command, folder):
    with open(folder / "log.txt", "a") as log:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), cwd=folder, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command[0]} failed; see {folder / 'log.txt'}")
    cpu = usage.ru_utime + usage.ru_stime
    return Cost(time.perf_counter() - started, cpu, usage.ru_maxrss / 1024)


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
            ["stringtie", "--rf", "-p", threads, "-o", "stringtie.gtf", data / "A1.bam"],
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
    folder, (genes, pairs) = work / f"{name}-reads", SIMULATED[name]
    if not folder.exists():
        sizes = ["--genes", genes, "--isoforms", 6, "--pairs", pairs, "--replicates", 1]
        measure([*BAYESTX, "simulate", *sizes, "-o", folder], work)
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=DEFAULT_JOBS, metavar="JOB:SET")
    parser.add_argument("--work", type=Path, default=Path("build/bench"))
    parser.add_argument("--data", nargs=2, action="append", default=[], metavar=("SET", "FOLDER"))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--no-peers", action="store_true")
    args = parser.parse_args()
    work, given = args.work.resolve(), {name: Path(path).resolve() for name, path in args.data}
    work.mkdir(parents=True, exist_ok=True)
    measure([*BAYESTX, "compile"], work)
    print("| job | set | wall s (steps) | CPU s | MB | peer | wall s | CPU s | MB | time ratio |")
    print("|---" * 10 + "|")
    for name, data_set in (job.split(":") for job in args.jobs):
        job = jobs_for(given.get(data_set) or simulated(data_set, work), args.threads)[name]
        folder = work / data_set
        folder.mkdir(exist_ok=True)
        shutil.rmtree(folder / "assembly", ignore_errors=True)
        for made, command in job.setup:
            if not (folder / made).exists():
                measure(command, folder)
        steps = [measure(command, folder) for command in job.ours]
        wall, cpu, megabytes = zip(*steps, strict=True)
        detail = f" ({' + '.join(f'{w:.1f}' for w in wall)})" if wall[1:] else ""
        cells = [
            name,
            data_set,
            f"{sum(wall):.1f}{detail}",
            f"{sum(cpu):.1f}",
            round(max(megabytes)),
        ]
        if not args.no_peers:
            peer = measure(job.peer, folder)
            cells += [job.peer_name, f"{peer.wall:.1f}", f"{peer.cpu:.1f}", round(peer.megabytes)]
            cells.append(f"{sum(wall) / peer.wall:.2f}")
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
