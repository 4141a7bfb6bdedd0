#!/usr/bin/env python3
"""The time and memory of diffexpr on 200,000 transcripts, 12 samples and 100 draws."""

import argparse
import json
import multiprocessing
import os
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests" / "support"))


def prepare(folder, transcripts):
    from simulated_counts import simulate, write_experiment

    data = simulate(1, transcripts, replicates=(6, 6))
    write_experiment(folder, data, draws=100, ambiguity=2.0)


def measure(folder, model, threads):
    command = [sys.executable, "-m", "bayestx", "diffexpr", "--quiet", "--model", model]
    command += ["--samples", folder / "samples.csv", "--quant", folder / "quant"]
    command += ["--tx2gene", folder / "tx2gene.tsv", "-o", folder / "diffexpr"]
    start = time.monotonic()
    child = os.posix_spawn(sys.executable, [*map(str, command), "--threads", threads], os.environ)
    _, status, usage = os.wait4(child, 0)
    if status:
        raise SystemExit("diffexpr failed")
    return {
        "model": model,
        "seconds": round(time.monotonic() - start, 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "gigabytes": round(usage.ru_maxrss / 1e6, 2),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="keep the input here, and reuse it")
    parser.add_argument("--transcripts", type=int, default=200_000)
    parser.add_argument("--models", nargs="+", default=["default", "bitseq"])
    parser.add_argument("--threads", default="2")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.folder or Path(scratch)
        if not (folder / "truth.tsv").exists():
            # In a process of its own, since a child's peak memory starts from its parent's.
            with multiprocessing.Pool(1) as pool:
                pool.apply(prepare, (folder, args.transcripts))
        for model in args.models:
            print(json.dumps(measure(folder, model, args.threads)), flush=True)


if __name__ == "__main__":
    main()
