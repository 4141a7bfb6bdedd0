#!/usr/bin/env python3
"""The false discovery rate and power of diffexpr at q <= 0.05, over simulated designs."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests" / "support"))

from simulated_counts import simulate, write_experiment

from bayestx.expression.diffexpr import diffexpr

SCENARIOS = {
    "3 against 3": {},
    "2 against 2": {"replicates": (2, 2)},
    "1 against 3": {"replicates": (1, 3)},
    "10 against 10": {"replicates": (10, 10)},
    "three conditions": {"replicates": (3, 3, 3)},
    "paired": {"pairing": 0.7},
    "paired, 2 against 2": {"pairing": 0.7, "replicates": (2, 2)},
    "variation 50%": {"variation": 0.5},
    "variation 80%, 6 against 6": {"variation": 0.8, "replicates": (6, 6)},
    "2% outliers": {"outliers": 0.02},
    "2% outliers, 10 against 10": {"outliers": 0.02, "replicates": (10, 10)},
    "2% outliers, 8 pairs": {"outliers": 0.02, "replicates": (8, 8), "pairing": 0.7},
    "gamma variation 60%, 6 against 6": {"variation": 0.6, "replicates": (6, 6), "gamma": True},
    "30% changed, all up": {"changed": 0.3, "upward": 1.0},
    "30% all up, variation 50%": {"changed": 0.3, "upward": 1.0, "variation": 0.5},
    "small effects": {"changed": 0.3, "small_effects": True},
    "2% changed": {"changed": 0.02},
    "150 transcripts": {"transcripts": 150},
    "no change": {"changed": 0.0},
    "no change, 2 against 2": {"changed": 0.0, "replicates": (2, 2)},
    "no change, variation 80%": {"changed": 0.0, "variation": 0.8},
    "no change, 2% outliers": {"changed": 0.0, "outliers": 0.02},
}


def trial(seed, options, model):
    """Calls, false calls (a wrong sign is false), true changes, and the intervals' coverage."""
    data = simulate(seed, **options)
    rng = np.random.default_rng(seed)
    ambiguity = rng.lognormal(1, 1, len(data.counts)) * (rng.random(len(data.counts)) < 0.5)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_experiment(folder, data, draws=10, ambiguity=ambiguity, seed=seed)
        covariates = list(data.covariates) if model == "default" else []
        paths = (folder / "samples.csv", folder / "quant", folder / "out")
        diffexpr(*paths, model=model, covariates=covariates, threads=1)
        table = np.genfromtxt(folder / "out" / "transcripts.tsv", names=True, delimiter="\t")
        names = np.loadtxt(folder / "out" / "transcripts.tsv", str, skiprows=1, usecols=0)
    truth = data.log2fc[[int(name[1:]) for name in names]]
    called = table["qvalue"] <= 0.05
    covered = (table["log2fc_low"] <= truth) & (truth <= table["log2fc_high"])
    false = called & (table["log2fc"] * truth <= 0)
    return called.sum(), false.sum(), (truth != 0).sum(), covered[table["qvalue"] >= 0].mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--model", default="default")
    parser.add_argument("--only", default="", help="run the scenarios whose name holds this")
    args = parser.parse_args()
    print("scenario\tcalls\tfalse calls\tFDR\tpower\tcoverage95")
    for name, options in SCENARIOS.items():
        if args.only in name:
            trials = np.array([trial(seed, options, args.model) for seed in range(args.seeds)])
            calls, false, changed, coverage = trials.mean(axis=0)
            rate = (trials[:, 1] / np.maximum(trials[:, 0], 1)).mean()
            power = (calls - false) / max(changed, 1)
            print(f"{name}\t{calls:.1f}\t{false:.1f}\t{rate:.3f}\t{power:.3f}\t{coverage:.3f}")


if __name__ == "__main__":
    main()
