"""Refit the confidence map of `sample`'s default model, and write its weights into the package.

Each reference is simulated under every recipe of confidence_experiments.py. Simulations and graphs
are kept in WORK and reused; delete the .graphs files after a change to buildgraph. Needs hisat2 and
samtools for the guided map, and minimap2 for the de novo one.
"""

import argparse
import importlib
import json
from pathlib import Path

import numpy as np
from confidence_de_novo import DE_NOVO_DECAY, narrow
from confidence_experiments import RECIPES, Reference, make_experiment
from confidence_network import fit_ensemble

from bayestx.assembly.confidence import network as confidence
from bayestx.assembly.enumeration.stage import enumerate_candidates
from bayestx.assembly.sampling.chains import infer_chains
from bayestx.assembly.sampling.stage import problem_of
from bayestx.formats.stored.candidates import CandidateReader
from bayestx.formats.tables.annotation import read_annotation
from bayestx.formats.tables.truth import read_truth


def labelled_chains(mode, work, reference, number):
    front_end = importlib.import_module(f"confidence_{mode}")
    folder, samples, guide = make_experiment(work, reference, number, front_end.REALIGN)
    graphs, candidates = folder / f"{mode}.graphs", folder / f"{mode}.candidates"
    if not graphs.exists():
        front_end.make_graphs(samples, guide, graphs)
    enumerate_candidates(graphs, candidates, threads=1)
    tables, chains = [], []
    with CandidateReader(candidates) as reader:
        for problem in (problem_of(reader, record, seed=1) for record in reader):
            if problem.paths.size > 1:
                found = infer_chains(problem)
                tables.append(confidence.feature_table(problem, found))
                chains += [(problem.locus.graph, problem.paths.row(c)) for c in found.leaders]
    truth = read_truth(folder / "truth.tsv")
    counts = dict(zip(truth.transcripts, truth.total([s.name for s in samples]), strict=True))
    expressed = [t for t in read_annotation(folder / "annotation.gtf") if counts.get(t.name)]
    return np.concatenate(tables), front_end.label(folder, expressed, chains)


def calibration_error(chance, correct):
    shown = chance >= 0.05
    bins = np.minimum(10 * chance[shown], 9).astype(int)
    return np.abs(np.bincount(bins, (chance - correct)[shown])).sum() / shown.sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=("guided", "de_novo"))
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument(
        "--reference",
        nargs="+",
        action="append",
        required=True,
        type=Path,
        metavar="FILE",
        help="an annotation, and its genome if there is one; repeat for each species",
    )
    args = parser.parse_args()
    sets = {}
    for files in args.reference:
        reference = Reference(files[0], files[1] if files[1:] else None)
        for number in range(len(RECIPES)):
            part = narrow(args.work, reference, number) if args.mode == "de_novo" else reference
            if part:
                sets[reference.name, number] = labelled_chains(args.mode, args.work, part, number)
    table, correct = (np.concatenate(column) for column in zip(*sets.values(), strict=True))
    options = {"decay": DE_NOVO_DECAY} if args.mode == "de_novo" else {}
    network = fit_ensemble(table, correct, **options)
    print("reference\trecipe\tchains\tcorrect\tcalibration error (in sample)")
    for key, (own, labels) in sets.items():
        error = calibration_error(network.probability(own), labels)
        print(*key, len(labels), labels.sum(), f"{error:.3f}", sep="\t")
    weights = {name: np.round(values, 5).tolist() for name, values in network._asdict().items()}
    weights["features"] = confidence.feature_names(args.mode == "guided")
    target = Path(confidence.__file__).with_name(f"{args.mode}.json")
    target.write_text(json.dumps(weights) + "\n")


if __name__ == "__main__":
    main()
