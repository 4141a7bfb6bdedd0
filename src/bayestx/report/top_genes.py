"""The genes that the report pictures: the surest changes and isoform switches, and their data."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
from markupsafe import Markup

from bayestx.annotation.products import Product, read_products
from bayestx.core.arrays import Float64s
from bayestx.formats.stored.coverage import Coverage, read_coverage
from bayestx.formats.stored.quant_folder import read_quantification
from bayestx.report import findings
from bayestx.report.comparisons import CALL_QVALUE, Comparison, Tested
from bayestx.report.gene_models import GeneModel, GeneModels
from bayestx.report.isoforms import Call, GeneData, draw_gene
from bayestx.report.run_folder import RunFolder, places
from bayestx.report.tracks import gather_evidence

TOP_GENES = 10  # of each kind
MOST_DRAWN = 8  # isoforms of one gene
MOST_COVERED = 30  # isoforms whose fragments make up a gene's coverage; the rest hold next to none
UNTESTED = Comparison("", None, None, {})


@dataclass(frozen=True)
class GenePicture:
    """`findings` are sentences on what changed."""

    gene: str
    name: str
    note: str
    findings: list[str]
    svg: Markup


@dataclass(frozen=True)
class Pictures:
    changed: list[GenePicture]
    switched: list[GenePicture]
    has_coverage: bool
    has_products: bool


@dataclass(frozen=True)
class _Choice:
    """A gene to picture, with the comparison that singled it out."""

    gene: str
    comparison: Comparison | None
    is_switch: bool


def picture_genes(run: RunFolder, sequences: Path | None) -> Pictures:
    members = _present_isoforms(run)
    switches = _surest(run, ("usage", "events"), members)
    changes = _surest(run, ("genes", "transcripts"), members.keys() - switches.keys())
    if not (switches or changes):
        most_expressed = sorted(members, key=lambda gene: len(members[gene]) == 1)
        changes = dict.fromkeys(most_expressed[:TOP_GENES])
    choices = [_Choice(gene, comparison, False) for gene, comparison in changes.items()]
    choices += [_Choice(gene, comparison, True) for gene, comparison in switches.items()]
    wanted = [name for choice in choices for name in members[choice.gene][:MOST_COVERED]]
    sources = _Sources(run, wanted, sequences)
    pictures = [_picture(run, choice, members[choice.gene], sources) for choice in choices]
    return Pictures(
        pictures[: len(changes)],
        pictures[len(changes) :],
        sources.has_coverage,
        bool(sources.products),
    )


def _present_isoforms(run: RunFolder) -> dict[str, list[str]]:
    """Genes and their isoforms, the most expressed first. A gene keeps at least one."""
    members: dict[str, list[str]] = defaultdict(list)
    for at in np.argsort(-run.amounts, kind="stable").tolist():
        own = members[run.gene_of(run.names[at])]
        if run.amounts[at] >= 1 or not own or not run.samples:
            own.append(run.names[at])
    return dict(members)


def _surest(
    run: RunFolder, levels: tuple[str, ...], among: Iterable[str]
) -> dict[str, Comparison | None]:
    """Comparisons and levels take turns, so that none crowds out the others."""
    among = set(among)
    queues = []
    for comparison in run.comparisons:
        for tested in (comparison.levels[level] for level in levels if level in comparison.levels):
            genes = dict.fromkeys(tested.genes[: np.count_nonzero(tested.called)])
            queues.append([(gene, comparison) for gene in genes if gene in among][:TOP_GENES])
    chosen: dict[str, Comparison | None] = {}
    for turn in zip_longest(*queues):
        for gene, comparison in filter(None, turn):
            if len(chosen) < TOP_GENES:
                chosen.setdefault(gene, comparison)
    return chosen


class _Sources:
    """Reads each large file once, for all the transcripts that are wanted."""

    def __init__(self, run: RunFolder, wanted: list[str], sequences: Path | None) -> None:
        self.models = GeneModels(run, set(wanted), sequences)
        self.products: dict[str, Product] = {}
        if wanted and run.annotation:
            products = read_products(run.folder / "annotation")
            self.products = {name: products[name] for name in wanted if name in products}
        # For each transcript, each sample's draws, or its estimate if it has none.
        self.draws: dict[str, list[Float64s]] = {name: [] for name in wanted}
        # For each condition, those of its samples that store their coverage.
        self.coverage: dict[str, list[dict[str, Coverage]]] = {c: [] for c in run.conditions}
        for sample in run.samples:
            table = read_quantification(sample.folder)
            rows = places(wanted, table.names)
            values = table.draws if len(table.draws) else table.counts[None]
            for name, row in zip(wanted, rows, strict=True):
                self.draws[name].append(values[:, row] / sample.size_factor)
            if stored := read_coverage(sample.folder, rows):
                scaled = (c._replace(weight=c.weight / sample.size_factor) for c in stored)
                self.coverage[sample.condition].append(dict(zip(wanted, scaled, strict=True)))
        self.has_coverage = bool(run.samples) and all(self.coverage.values())


def _picture(
    run: RunFolder, choice: _Choice, isoforms: list[str], sources: _Sources
) -> GenePicture:
    covered = isoforms[:MOST_COVERED]
    comparison = choice.comparison or next(iter(run.comparisons), UNTESTED)
    level = "usage" if choice.is_switch and "usage" in comparison.levels else "transcripts"
    calls = _calls(comparison.levels.get(level), covered)
    switch = findings.find_switch(comparison, covered)
    called = {name for name, call in calls.items() if call.qvalue <= CALL_QVALUE}
    first = sorted(covered, key=lambda name: (name not in (switch or ()), name not in called))
    shown = [name for name in covered if name in first[:MOST_DRAWN]]
    model = sources.models.of(covered)
    evidence = {}
    if model.axis != "length" and sources.has_coverage:
        evidence = {c: gather_evidence(model, own) for c, own in sources.coverage.items()}

    sentences = findings.describe_total(comparison, choice.gene)
    if switch:
        sentences += findings.describe_usage(comparison, switch, sources.products)
    event_spans = []
    for row in findings.called_events(comparison, choice.gene):
        events = comparison.levels["events"]
        sentences.append(findings.describe_event(events, row))
        if model.axis == "genome":
            event_spans.append(
                (int(events.numbers["start"][row]) - 1, int(events.numbers["end"][row]))
            )
    if len(run.comparisons) > 1:
        sentences.insert(0, f"{comparison.title}.")

    data = GeneData(
        gene=choice.gene,
        isoforms=[model.isoforms[name] for name in shown],
        evidence=evidence,
        one_height=not choice.is_switch,
        event_spans=event_spans,
        products=sources.products,
        draws=sources.draws,
        calls=calls,
        effect="log2 odds ratio" if level == "usage" else "log2 fold change",
    )
    note = _note(model, shown)
    if len(isoforms) > len(shown):
        note += f" · {len(shown)} of {len(isoforms)} expressed isoforms"
    names = dict.fromkeys(filter(None, map(run.labels.gene_name.get, isoforms)))
    return GenePicture(choice.gene, ", ".join(names), note, sentences, draw_gene(run, data))


def _note(model: GeneModel, shown: list[str]) -> str:
    isoforms = [model.isoforms[name] for name in shown]
    longest = max(isoform.length for isoform in isoforms)
    if model.axis == "length":
        return f"bars show length, up to {longest:,} bases"
    if model.axis == "sequence":
        return f"up to {longest:,} bases · laid out by shared sequence, which a line skips"
    start = min(isoform.start for isoform in isoforms)
    end = max(isoform.end for isoform in isoforms)
    strand = {"+": ", forward strand", "-": ", reverse strand"}.get(isoforms[0].strand, "")
    return f"{isoforms[0].chrom}:{start + 1:,}–{end:,}{strand} · introns shortened"


def _calls(tested: Tested | None, transcripts: list[str]) -> dict[str, Call]:
    if not tested:
        return {}
    change = tested.change
    return {
        name: Call(None if change is None else change[row], tested.numbers["qvalue"][row])
        for name, row in tested.rows_of(transcripts).items()
    }
