#!/usr/bin/env python3
"""The agreement of quantify --prior 1 --no-bias with BitSeq --uniform, on the same alignments.

Needs Debian's packages bowtie2 and bitseq. The reads must be dUTP-stranded pairs.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from bayestx.formats.stored.quant_folder import read_quantification
from bayestx.formats.tables.sheet import Sample
from bayestx.quantification.quantify import quantify


def run(folder, *command):
    subprocess.run([str(word) for word in command], cwd=folder, check=True, capture_output=True)


def align(folder, transcripts, first, second, threads):
    run(folder, "bowtie2-build", transcripts, "index")
    options = f"-p{threads}", "--reorder", "-k100", "--no-mixed", "--no-discordant", "--nofw"
    run(folder, "bowtie2", *options, "-x", "index", "-1", first, "-2", second, "-S", "reads.sam")
    return folder / "reads.sam"


def bitseq_counts(folder, transcripts, sam, threads):
    """Expected counts by name, from its variational Bayes."""
    common = "-P", threads, "-t", "names"
    inputs = sam, "--unstranded", "--uniform", "-s", transcripts
    run(folder, "parseAlignment", *inputs, *common, "-o", "bitseq.prob")
    run(folder, "estimateVBExpression", "bitseq.prob", *common, "--seed=1", "-o", "bitseq")
    alphas = np.loadtxt(folder / "bitseq.m_alphas", usecols=1)[1:]  # the first is the noise
    rows = (folder / "names").read_text().splitlines()
    names = [row.split()[1] for row in rows if not row.startswith("#")]
    return dict(zip(names, alphas - 1, strict=True))


def r_squared(one, other):
    return round(float(np.corrcoef(np.log1p(one), np.log1p(other))[0, 1] ** 2), 4)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("transcripts", "first", "second"):
        parser.add_argument(name, type=lambda text: Path(text).resolve())
    parser.add_argument("--sam", type=Path, help="bowtie2's alignments, if they are made already")
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, ours = Path(scratch), {}
        sam = args.sam or align(folder, args.transcripts, args.first, args.second, args.threads)
        theirs = bitseq_counts(folder, args.transcripts, sam.resolve(), args.threads)
        for method in ("vb", "gibbs"):
            options = {"prior": 1, "bias": False, "draws": 0, "threads": args.threads}
            samples = [Sample(method, bams=(sam,))]
            quantify(args.transcripts, samples, folder, method=method, **options)
            table = read_quantification(folder / method)
            ours[method] = table.counts
        bitseq = np.array([theirs[name] for name in table.names])
    scores = {f"{method}_with_bitseq": r_squared(counts, bitseq) for method, counts in ours.items()}
    print(json.dumps({**scores, "vb_with_gibbs": r_squared(*ours.values())}))


if __name__ == "__main__":
    main()
