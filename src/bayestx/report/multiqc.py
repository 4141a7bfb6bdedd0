"""The run's summaries as MultiQC custom content."""

from typing import Any

from bayestx.report import quality
from bayestx.report.run_folder import RunFolder

Section = dict[str, Any]


def sections(run: RunFolder) -> dict[str, Section]:
    """Each section by the name of its file, which MultiQC finds by the ending."""
    found = [_general_statistics(run)]
    for fates in quality.read_fates(run):
        text = f"Where the {fates.unit} went."
        rows = {
            name: {k: row.get(k, 0) for k in fates.kinds} for name, row in fates.samples.items()
        }
        found.append(_section(fates.step, text, "bargraph", rows, ylab=fates.unit))
    lengths = {
        name: dict(zip(x.astype(int).tolist(), y.round(3).tolist(), strict=True))
        for name, (x, y) in quality.fragment_lengths(run).items()
    }
    text = f"The percentage of fragments in each bin of {quality.LENGTH_BIN} bases."
    found.append(_section("Fragment lengths", text, "linegraph", lengths, xlab="bases", ylab="%"))
    if run.confidence:
        edges, counts = quality.CONFIDENCE_BINS, quality.confidence_counts(run).tolist()
        curve = dict(zip(((edges[1:] + edges[:-1]) / 2).round(3).tolist(), counts, strict=True))
        text = "Assembled transcripts by their confidence."
        axes = {"xlab": "confidence", "ylab": "transcripts"}
        found.append(_section("Confidence", text, "linegraph", {"assembly": curve}, **axes))
    if components := quality.principal_components(run):
        points = {
            sample.name: {"x": x, "y": y}
            for sample, (x, y) in zip(run.samples, components[0].round(3).tolist(), strict=True)
        }
        text = "The first two principal components of log expression."
        found.append(_section("Sample PCA", text, "scatter", points, xlab="PC1", ylab="PC2"))
    text = "Features tested, and those called up and down at q of at most 0.05."
    found.append(_section("Changes", text, "table", _changes(run)))
    return {f"{section['id']}_mqc.json": section for section in found if section["data"]}


def _changes(run: RunFolder) -> dict[str, dict[str, int]]:
    rows = {}
    for comparison in run.comparisons:
        for level, tested in comparison.levels.items():
            row = {"tested": len(tested), "called": int(tested.called.sum())}
            if tested.change is not None:
                row["up"] = int((tested.called & (tested.change > 0)).sum())
                row["down"] = row["called"] - row["up"]
            rows[f"{comparison.title}: {level}" if run.comparisons[1:] else level] = row
    return rows


def _section(title: str, text: str, kind: str, data: dict, **axes: str) -> Section:
    key = f"bayestx_{title.lower().replace(' ', '_')}"
    return {
        "id": key,
        "parent_id": "bayestx",
        "parent_name": "bayestx",
        "section_name": title,
        "description": text,
        "plot_type": kind,
        "pconfig": {"id": f"{key}_plot", "title": f"bayestx: {title}", **axes},
        "data": data,
    }


def _general_statistics(run: RunFolder) -> Section:
    rows = {
        sample.name: {
            "assigned": round(sample.summary["assigned"]),
            "percent_assigned": round(100 * sample.summary["assigned"] / fragments, 2),
        }
        for sample in run.samples
        if (fragments := sample.summary.get("fragments"))
    }
    headers = {
        "assigned": {"title": "Assigned", "description": "Fragments", "format": "{:,.0f}"},
        "percent_assigned": {"title": "% assigned", "min": 0, "max": 100, "suffix": "%"},
    }
    return {"id": "bayestx_general", "plot_type": "generalstats", "headers": headers, "data": rows}
