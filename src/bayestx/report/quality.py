"""The report's checks on the data: read fates, fragment lengths, confidence, PCA and warnings."""

from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from bayestx.core.arrays import Float64s, Int64s
from bayestx.report.run_folder import RunFolder
from bayestx.report.svg import Chart, colour

LENGTH_BIN = 10  # bases
LENGTH_TAIL = 0.999  # the plot ends where this share of fragments is shorter
CONFIDENCE_BINS = np.linspace(0, 1, 21)
PCA_FEATURES = 500  # the most variable; the rest add mostly noise
PCA_PSEUDO_COUNT = 10  # damps the large log ratios of small counts
MOST_LABELS = 16  # more names would cover the points; they still show on hover
LOW_ASSIGNED_SHARE = 0.5
SHALLOW_SHARE = 0.2  # of the median sample's fragments


@dataclass(frozen=True)
class Fates:
    """What one step did with each sample's reads or fragments. The first fate is the good one."""

    step: str
    unit: str
    samples: dict[str, dict[str, float]]

    @property
    def kinds(self) -> list[str]:
        """The fates that befell any read, in a fixed order."""
        rows = self.samples.values()
        kinds = dict.fromkeys(kind for row in rows for kind in row)
        return [k for at, k in enumerate(kinds) if at == 0 or any(row.get(k) for row in rows)]


def read_fates(run: RunFolder) -> list[Fates]:
    def row(good: str, facts: dict) -> dict[str, float]:
        fates = {good: facts[good], **facts.get("dropped", {})}
        return {name.replace("_", " "): count for name, count in fates.items()}

    graphs = [s for s in run.assembly.get("buildgraph", {}).get("samples", []) if "used" in s]
    inferred = run.assembly.get("sample", {})
    steps = [
        Fates(
            "Quantification",
            "fragments",
            {s.name: row("assigned", s.summary) for s in run.samples if "assigned" in s.summary},
        ),
        Fates(
            "Assembly graphs",
            "reads" if graphs and "reads" in graphs[0] else "fragments",
            {facts["name"]: row("used", facts) for facts in graphs},
        ),
        Fates(
            "Assembled transcripts",
            "fragments",
            {"all samples": row("assigned", inferred)} if "assigned" in inferred else {},
        ),
    ]
    return [step for step in steps if step.samples]


def fragment_lengths(run: RunFolder) -> dict[str, tuple[Float64s, Float64s]]:
    """For each sample with measured lengths, the bins' centres and the percentage in each."""
    curves = {}
    for sample in run.samples:
        counts = np.array(sample.summary.get("fragment_lengths", []), float)
        if counts.any() and sample.summary.get("fragment_length", {}).get("measured", True):
            share = np.bincount(np.arange(len(counts)) // LENGTH_BIN, counts) / counts.sum()
            share = share[: np.searchsorted(share.cumsum(), LENGTH_TAIL) + 1]
            curves[sample.name] = ((np.arange(len(share)) + 0.5) * LENGTH_BIN, 100 * share)
    return curves


def plot_fragment_lengths(run: RunFolder) -> Markup | None:
    if not (curves := fragment_lengths(run)):
        return None
    x, y = (np.concatenate([[0], *parts]) for parts in zip(*curves.values(), strict=True))
    chart = Chart("fragment length (bases)", x, f"% of fragments per {LENGTH_BIN} bases", y)
    for sample in run.samples:
        if sample.name in curves:
            shade = colour(run.conditions.index(sample.condition))
            chart.line(*curves[sample.name], shade, sample.name)
    return chart.render()


def confidence_counts(run: RunFolder) -> Int64s:
    return np.histogram(list(run.confidence.values()), CONFIDENCE_BINS)[0]


def plot_confidence(run: RunFolder) -> Markup | None:
    if not run.confidence:
        return None
    counts = confidence_counts(run)
    chart = Chart("confidence", CONFIDENCE_BINS, "transcripts", np.append(counts, 0))
    chart.bars(CONFIDENCE_BINS, counts, colour(0))
    return chart.render()


def principal_components(run: RunFolder) -> tuple[Float64s, Float64s] | None:
    """scores[samples, 2] and each component's share of the variance, from three samples up.

    Isoforms are summed into genes where these are known, which cancels their ambiguity.
    """
    if len(run.samples) < 3:
        return None
    places: dict[str, int] = {}
    gene = [places.setdefault(run.gene_of(name), len(places)) for name in run.transcripts]
    counts = np.array([np.bincount(gene, s.counts / s.size_factor) for s in run.samples])
    logs = np.log2(counts + PCA_PSEUDO_COUNT)
    logs = logs[:, np.argsort(-logs.var(axis=0), kind="stable")[:PCA_FEATURES]]
    left, sizes, _ = np.linalg.svd(logs - logs.mean(axis=0), full_matrices=False)
    if len(sizes) < 2 or sizes[0] < 1e-9:
        return None
    scores = left[:, :2] * sizes[:2]
    return scores * np.where(scores[0] > 0, -1, 1), sizes[:2] ** 2 / (sizes**2).sum()


def plot_samples(run: RunFolder) -> Markup | None:
    if (found := principal_components(run)) is None:
        return None
    scores, shares = found
    x_label, y_label = (f"component {n} ({s:.0%} of variance)" for n, s in enumerate(shares, 1))
    chart = Chart(x_label, scores[:, 0], y_label, scores[:, 1])
    for sample, (x, y) in zip(run.samples, scores, strict=True):
        chart.point(x, y, colour(run.conditions.index(sample.condition)), 5.5, sample.name)
        if len(run.samples) <= MOST_LABELS:
            chart.label(x, y, sample.name)
    return chart.render()


def warnings(run: RunFolder) -> list[str]:
    """What a reader should know before trusting the rest."""
    found = []
    depths = [float(sample.counts.sum()) for sample in run.samples]
    for sample, depth in zip(run.samples, depths, strict=True):
        if depth < LOW_ASSIGNED_SHARE * (total := sample.summary.get("fragments", 0)):
            found.append(
                f"Only {depth / total:.0%} of the fragments of {sample.name} were assigned to a "
                "transcript. Check the transcripts, the strandedness and contamination."
            )
        if depth < SHALLOW_SHARE * np.median(depths):
            found.append(f"{sample.name} has far fewer fragments than the others: {depth:,.0f}.")
    strands = {s.summary["strandedness"] for s in run.samples if "strandedness" in s.summary}
    if len(strands) > 1:
        found.append(f"The samples differ in strandedness ({', '.join(sorted(strands))}).")
    found += run.diffexpr.get("warnings", [])
    if run.diffexpr.get("model") == "bitseq":
        found.append("The q-values of the bitseq model rank changes but are not error rates.")
    return found
