"""Fitting the confidence's trees to labelled chains, with LightGBM (Ke et al. 2017)."""

import lightgbm
import numpy as np
from confidence_network import chance_of_being_real
from scipy.special import expit

from bayestx.assembly.confidence.trees import Trees

TREES = 300
# Real chains are few, so each tree is small and sees few of the features.
SETTINGS = {
    "learning_rate": 0.1,
    "num_leaves": 24,
    "max_depth": 7,
    "min_data_in_leaf": 150,
    "feature_fraction": 0.15,
    "lambda_l2": 30,
    "max_bin": 31,
    "use_missing": False,
    "num_threads": 1,
    "deterministic": True,
    "verbose": -1,
}
NEVER_PASSED = 1e30  # a leaf's threshold


def flattened(structures):
    """From the trees as LightGBM dumps them."""
    roots, depths, rows = [], [], []
    for root in structures:
        roots.append(len(rows))
        waiting = [(root, 0)]
        for node, depth in waiting:
            if "leaf_value" in node:
                rows.append((0, NEVER_PASSED, len(rows), node["leaf_value"]))
            else:
                rows.append((node["split_feature"], node["threshold"], roots[-1] + len(waiting), 0))
                waiting += (node["left_child"], depth + 1), (node["right_child"], depth + 1)
        depths.append(waiting[-1][1])
    columns = roots, depths, *zip(*rows, strict=True)
    return Trees(*map(np.array, columns, ("i4", "i4", "i4", "f4", "i4", "f4")))


def fit_trees(examples):
    def objective(odds, _):
        real = expit(odds)
        target = chance_of_being_real(real, examples.labels, examples.completeness)
        return examples.weights * (real - target), examples.weights * real * (1 - real)

    data = lightgbm.Dataset(examples.table, examples.labels)
    booster = lightgbm.train(SETTINGS | {"objective": objective}, data, TREES)
    return flattened(tree["tree_structure"] for tree in booster.dump_model()["tree_info"])
