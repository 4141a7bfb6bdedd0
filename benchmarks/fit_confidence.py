"""Refit the maps that give the default model's confidence, and write them into the package.

It also writes WORK/NETWORK.without.SOURCE.json for each source: a fit that never saw that source's
reads or genes, with which held_out.py assembles. Simulations and graphs stay in WORK for reuse;
delete its .graphs files after a change to buildgraph. It needs LightGBM (the `fit` extra),
and for de novo labels minimap2.
"""

import argparse
import json
import logging
import pickle
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from confidence_labels import RIGHT, UNJUDGED, aligned_exons, exons_of, label, without_repeats
from confidence_network import Examples, fit_network
from confidence_sets import (
    LONG_RECIPES,
    RECIPES,
    invented_experiments,
    make_graphs,
    real_experiments,
    simulated_experiments,
)
from confidence_trees import fit_trees

from bayestx import api
from bayestx.assembly.confidence import ensemble as stored
from bayestx.assembly.confidence.table import feature_names, feature_table, network_name
from bayestx.assembly.sampling.chains import infer_chains
from bayestx.assembly.sampling.stage import problem_of
from bayestx.core.jit import jit
from bayestx.formats.stored.candidates import CandidateReader

NETWORKS = ("guided", "de_novo", "long")
REAL_WEIGHT = 2.5  # of a real chain, beside a simulated one
SMALL_SET = 6000  # chains; a real set with fewer weighs up to twice as much for each
COMPLETENESS = 0.95  # of an annotation, for the chains that reads leave no doubt of
DE_NOVO_FRAGMENTS = 700_000  # a simulation with more is left to the guided network
LEAST_DE_NOVO_ODDS = -6.0  # aligning is slow, so only a share of the less likely is labelled
UNLIKELY_SHARE = 0.25
SHORT_WEIGHT = 0.4  # of a chain of short reads, in the long reads' fit; those have few real sets


@jit
def leaders_and_features(graph, locus, paths, best, random):
    chains = infer_chains(locus, paths, best, random)
    return chains.moments.leaders, feature_table(graph, locus, paths, chains)


def labelled_chains(experiment, de_novo, work):
    """For each network, the features, labels and weights of the experiment's chains."""
    stem = work / f"{experiment.name}.{'de_novo' if de_novo else 'guided'}"
    graphs, candidates = Path(f"{stem}.graphs"), Path(f"{stem}.candidates")
    if not graphs.exists():
        make_graphs(experiment, de_novo, graphs)
    api.enumerate_candidates(graphs, candidates, threads=1)
    tables, chains, networks = [], [], []
    with CandidateReader(candidates) as reader:
        for problem in (problem_of(reader, record, seed=1) for record in reader):
            if problem.paths.size > 1:
                graph, paths = problem.graph, problem.paths
                leaders, table = leaders_and_features(
                    graph.arrays(), problem.locus, paths, problem.best, problem.random
                )
                tables += list(table)
                chains += [(graph, paths.row(leader)) for leader in leaders]
                networks += [network_name(graph)] * len(leaders)
    weights = np.ones(len(chains))
    if de_novo:
        unlikely = np.array([row[0] < LEAST_DE_NOVO_ODDS for row in tables])
        lots = np.random.default_rng(1).random(len(chains))
        weights[unlikely] = (lots[unlikely] < UNLIKELY_SHARE) / UNLIKELY_SHARE
        aligned = [chain for chain, weight in zip(chains, weights, strict=True) if weight]
        exons = iter(aligned_exons(aligned, experiment.genome, Path(f"{stem}.fa")))
        placed = [next(exons) if weight else None for weight in weights]
        placed = without_repeats(placed, [-row[0] - row[1] for row in tables])
    else:
        placed = [exons_of(*chain) for chain in chains]
    labels = label(placed, experiment.true_transcripts(), experiment.is_complete)
    judged = (labels != UNJUDGED) & (weights > 0)
    if not experiment.truth:
        weights *= REAL_WEIGHT * np.clip(SMALL_SET / judged.sum(), 1, 2)
    completeness = np.full(len(labels), 1 if experiment.is_complete else COMPLETENESS, np.float32)
    examples = {}
    for network in set(networks):
        rows = np.flatnonzero(judged & (np.array(networks) == network))
        table = np.array([tables[row] for row in rows]).reshape(-1, len(feature_names(network)))
        own = labels[rows] == RIGHT, experiment.weight * weights[rows], completeness[rows]
        examples[network] = Examples(table.astype(np.float32), *own)
    return examples


def examples_of(experiment, de_novo, work, reuse):
    saved = work / f"{experiment.name}.{'de_novo' if de_novo else 'guided'}.examples"
    if not (reuse and saved.exists()):
        saved.write_bytes(pickle.dumps(labelled_chains(experiment, de_novo, work)))
    return pickle.loads(saved.read_bytes())


def serves(experiment, network):
    if network != "de_novo":
        return network == "long" or not experiment.has_long_reads
    if experiment.has_long_reads or experiment.guide or not experiment.genome:
        return False
    if experiment.truth:
        return experiment.uses_genome and experiment.fragments <= DE_NOVO_FRAGMENTS
    return experiment.uses_genome


def without_long_reads(examples):
    """Guided examples, as the long reads' network sees them."""
    names = feature_names("long")
    table = np.zeros((len(examples.table), len(names)), np.float32)
    table[:, [names.index(name) for name in feature_names("guided")]] = examples.table
    table[:, names.index("short_share")] = 1
    table[:, names.index("whole_share")] = np.log(0.5)
    return examples._replace(table=table, weights=SHORT_WEIGHT * examples.weights)


def joined(examples):
    return Examples(*map(np.concatenate, zip(*examples, strict=True)))


def fit_ensemble(examples):
    return stored.Ensemble(fit_network(examples), fit_trees(examples))


def write_ensemble(ensemble, name, path):
    rounded = np.vectorize(lambda value: float(f"{value:.5g}"))
    weights = {
        field: (values if field in stored.WHOLE_NUMBERS else rounded(values)).tolist()
        for part in ensemble
        for field, values in part._asdict().items()
    }
    weights["features"] = feature_names(name)
    path.write_text(json.dumps(weights, separators=(",", ":")) + "\n")


def calibration_error(chance, correct):
    shown = chance >= 0.05
    bins = np.minimum(10 * chance[shown], 9).astype(int)
    return np.abs(np.bincount(bins, (chance - correct)[shown])).sum() / max(shown.sum(), 1)


def fit_and_check(name, found, work, pool):
    """`found` has each experiment with its examples."""
    sources = [None, *dict.fromkeys(experiment.source for experiment, _ in found)]
    training = (joined([own for e, own in found if e.source != source]) for source in sources)
    for source, ensemble in zip(sources, pool.map(fit_ensemble, training), strict=True):
        if source is None:
            write_ensemble(ensemble, name, Path(stored.__file__).with_name(f"{name}.json"))
            continue
        write_ensemble(ensemble, name, work / f"{name}.without.{source}.json")
        for experiment, own in found:
            if experiment.source == source:
                error = calibration_error(stored.confidence_of(ensemble, own.table), own.labels)
                print(name, experiment.name, len(own.labels), own.labels.sum(), f"{error:.3f}")


def list_experiments(args):
    experiments = []
    for folder in args.real + args.complete:
        experiments += real_experiments(folder, args.work, folder in args.complete)
    count = len(RECIPES) + len(LONG_RECIPES)
    for at, reference in enumerate(args.reference):
        # The first reference meets every recipe, and the others every second one.
        numbers = range(count) if at == 0 else range(at % 2, count, 2)
        experiments += simulated_experiments(reference, args.work, numbers)
    return [*experiments, *invented_experiments(args.work)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    for flag, text in (
        ("--real", "folders with samples.csv, annotation.gtf.gz and perhaps genome.fa.gz"),
        ("--complete", "the same, where the annotation is the whole truth, as for spike-ins"),
        ("--reference", "folders or annotations whose genes are simulated"),
    ):
        parser.add_argument(flag, type=Path, nargs="+", default=[], metavar="PATH", help=text)
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=NETWORKS)
    parser.add_argument("--reuse", action="store_true", help="the last run's features and labels")
    args = parser.parse_args()
    logging.getLogger("bayestx").setLevel(logging.ERROR)
    args.work.mkdir(parents=True, exist_ok=True)
    experiments = list_experiments(args)
    print("network, experiment, chains, right ones, calibration error when its source is left out")
    jobs = {}
    with ProcessPoolExecutor() as pool:
        for name in args.networks:
            chosen = [experiment for experiment in experiments if serves(experiment, name)]
            keys = [(experiment.name, name == "de_novo") for experiment in chosen]
            for key, experiment in zip(keys, chosen, strict=True):
                if key not in jobs:
                    jobs[key] = pool.submit(examples_of, experiment, key[1], args.work, args.reuse)
            found = []
            for key, experiment in zip(keys, chosen, strict=True):
                own = jobs[key].result()
                if name in own:
                    found.append((experiment, own[name]))
                if name == "long" and "guided" in own:
                    found.append((experiment, without_long_reads(own["guided"])))
            fit_and_check(name, found, args.work, pool)


if __name__ == "__main__":
    main()
