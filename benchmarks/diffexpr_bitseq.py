#!/usr/bin/env python3
"""The agreement of diffexpr --model bitseq with BitSeq's own stage 2, on the same draws.

Needs getVariance, estimateHyperPar and estimateDE, from Debian's package bitseq.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

from bayestx.expression.diffexpr import diffexpr
from bayestx.formats.stored.quant_folder import read_quantification
from bayestx.formats.tables.delimited import read_table

# BitSeq counts one random outcome for each draw, so 100 draws would rank mostly by chance.
REPEATS = 10


def write_rpkm(path, table, rows, depth):
    """In BitSeq's transposed layout, with stage 1's prior of one fragment."""
    rpkm = (table.draws[:, rows] + 1) / table.effective_lengths[rows] * 1e9 / depth
    rpkm = np.tile(rpkm.T, REPEATS)
    np.savetxt(path, rpkm, "%.6g", header="T\nM {}\nN {}".format(*rpkm.shape))


def run_bitseq(folder, reference, test):
    """The PPLR and log2 fold change of `test` over `reference`, which are lists of file stems."""

    def files(kind):
        return [*(f"{s}.{kind}" for s in reference), "C", *(f"{s}.{kind}" for s in test)]

    for command in (
        ["getVariance", "--log", "-o", "means", *(name for name in files("few") if name != "C")],
        [
            "estimateHyperPar",
            "--seed=1",
            "-s",
            "1",
            "--meanFile=means",
            "-o",
            "prior",
            *files("few"),
        ],
        ["estimateDE", "--seed=1", "-p", "prior", "-o", "result", *files("all")],
    ):
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return np.loadtxt(folder / "result.pplr", usecols=(0, 1), unpack=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", type=Path, help="a sheet of two conditions")
    parser.add_argument("quant", type=Path)
    parser.add_argument(
        "--prior-transcripts",
        type=int,
        default=200,
        help="BitSeq fits its prior to this many; it needs about ten minutes for 2,000",
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        summary = diffexpr(args.samples, args.quant, folder / "ours", model="bitseq")
        ours = read_table(folder / "ours" / "transcripts.tsv")
        tested = summary["levels"]["transcripts"]["tested"]
        depth = np.mean([facts["fragments"] for facts in summary["samples"].values()])
        files = {summary["reference"]: [], summary["test"]: []}
        for at, (name, facts) in enumerate(summary["samples"].items()):
            table = read_quantification(args.quant / name)
            place = {transcript: row for row, transcript in enumerate(table.names)}
            rows = [place[transcript] for transcript in ours.column("transcript")[:tested]]
            few = rows[:: max(tested // args.prior_transcripts, 1)]
            for kind, chosen in (("all", rows), ("few", few)):
                write_rpkm(folder / f"{at}.{kind}", table, chosen, depth * facts["size_factor"])
            files[facts["condition"]].append(at)
        pplr, log2fc = run_bitseq(folder, *files.values())
    our_pplr, our_log2fc = (ours.numbers(name)[:tested] for name in ("pplr", "log2fc"))
    figures = {
        "transcripts": tested,
        "spearman_pplr": spearmanr(our_pplr, pplr).statistic,
        "spearman_two_sided": spearmanr(abs(our_pplr - 0.5), abs(pplr - 0.5)).statistic,
        "spearman_log2fc": spearmanr(our_log2fc, log2fc).statistic,
        "mean_pplr_difference": abs(our_pplr - pplr).mean(),
    }
    print(json.dumps({name: round(value, 4) for name, value in figures.items()}))


if __name__ == "__main__":
    main()
