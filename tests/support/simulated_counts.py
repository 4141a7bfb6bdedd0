"""Experiments simulated at the level of counts, for the tests and benchmarks of diffexpr."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayestx.formats.stored.quant_folder import Quantification, write_quantification

ISOFORMS = 3  # in every gene


@dataclass
class Counts:
    """`counts` is [transcripts, samples]; `log2fc` is the true change of B over A."""

    counts: np.ndarray
    log2fc: np.ndarray
    conditions: list[str]
    covariates: dict[str, list[str]]

    @property
    def samples(self):
        return [f"{c}{self.conditions[:at].count(c) + 1}" for at, c in enumerate(self.conditions)]


def simulate(
    seed,
    transcripts=3000,
    replicates=(3, 3),
    changed=0.15,
    upward=0.5,
    variation=0.2,
    outliers=0.0,
    pairing=0.0,
    small_effects=False,
    gamma=False,
):
    """Poisson counts around log-normal (or `gamma`) expression, with libraries of unequal depth.

    `pairing` is the spread of each donor's own level; `outliers` the share of counts made
    5 to 20 times too large. Conditions after A and B get changes of their own.
    """
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(len(replicates)), replicates)
    donor = np.concatenate([np.arange(count) for count in replicates])
    shape = (transcripts, len(replicates))
    size = rng.exponential(0.8, shape) if small_effects else rng.uniform(0.6, 2.5, shape)
    change = size * np.where(rng.random(shape) < upward, 1, -1) * (rng.random(shape) < changed)
    change[:, 0] = 0
    level = rng.normal(4, 1.8, (transcripts, 1))
    spread = variation * rng.lognormal(0, 0.4, (transcripts, 1)) * (1 + np.exp(-level / 2))
    logs = level + np.log(2) * change[:, group] + rng.normal(0, 0.3, len(group))
    spread = np.broadcast_to(spread.clip(1e-3, 1.5), logs.shape)
    logs += np.log(rng.gamma(spread**-2, spread**2)) if gamma else rng.normal(0, spread)
    logs += pairing * rng.standard_normal((transcripts, donor.max() + 1))[:, donor]
    logs += (rng.random(logs.shape) < outliers) * np.log(rng.uniform(5, 20, logs.shape))
    covariates = {"donor": [f"d{d}" for d in donor]} if pairing else {}
    counts = rng.poisson(np.exp(logs)).astype(float)
    return Counts(counts, change[:, 1], ["ABCDEF"[g] for g in group], covariates)


def write_experiment(folder: Path, data: Counts, draws=20, ambiguity=0.0, seed=0):
    """samples.csv, tx2gene.tsv, truth.tsv and quant/. Transcript `tN` is in gene `g{N // 3}`.

    `ambiguity` (one number, or one for each transcript) is the variance of a count's estimate, and
    of its draws, as a multiple of the count.
    """
    rng = np.random.default_rng(seed)
    names = [f"t{at}" for at in range(len(data.counts))]
    genes = [f"g{at // ISOFORMS}" for at in range(len(names))]
    lengths = np.full(len(names), 1200)

    def blur(counts, size=None):
        scale = np.maximum(ambiguity, 1e-6)
        return rng.gamma(counts / scale, scale, size).round(1)

    for sample, counts in zip(data.samples, data.counts.T, strict=True):
        estimate = blur(counts)
        spread = blur(estimate, (draws, len(names)))
        quantification = Quantification(names, lengths, lengths - 200.0, estimate, spread)
        write_quantification(folder / "quant" / sample, quantification)
    sheet = {"sample": data.samples, "condition": data.conditions, **data.covariates}
    write_columns(folder / "samples.csv", sheet, ",")
    write_columns(folder / "tx2gene.tsv", {"transcript": names, "gene": genes})
    truth = {"transcript": names, "gene": genes, "log2fc": data.log2fc, "exclusive": lengths * 0}
    write_columns(
        folder / "truth.tsv",
        truth | dict(zip(data.samples, data.counts.T.astype(int), strict=True)),
    )


def write_columns(path, columns, separator="\t"):
    rows = [columns, *zip(*columns.values(), strict=True)]
    text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    path.write_text(text, encoding="utf-8")
