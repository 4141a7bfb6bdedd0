"""One gene's picture: the reads' evidence, and below it a row for each isoform."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from bayestx.annotation.products import Product
from bayestx.core.arrays import Float64s
from bayestx.formats.tables.annotation import Interval, Transcript
from bayestx.report.comparisons import CALL_QVALUE
from bayestx.report.gene_models import Scale, stretch_on_axis
from bayestx.report.run_folder import RunFolder
from bayestx.report.svg import Axis, colour, element, picture, shortened
from bayestx.report.tracks import Evidence, draw_tracks

WIDTH = 1090
HEADER = 20
FOOTER = 22
# The columns, by x.
STRUCTURE = (160, 700)
CONFIDENCE = 742
POSTERIOR = (792, 962)
CHANGE = 1088
LANE = 12  # the height of one condition in an isoform's row
CODING_HEIGHT = 14
EXON_HEIGHT = 7
DARK = "#3c4654"
LIGHT = "#98a2b0"


class Call(NamedTuple):
    change: float | None
    qvalue: float


@dataclass(frozen=True)
class GeneData:
    """`evidence` is by condition. `products`, `draws` and `calls` are by transcript."""

    gene: str
    isoforms: Sequence[Transcript]
    evidence: Mapping[str, Evidence]
    one_height: bool
    event_spans: Sequence[Interval]
    products: Mapping[str, Product]
    draws: Mapping[str, list[Float64s]]
    calls: Mapping[str, Call]
    effect: str


def draw_gene(run: RunFolder, data: GeneData) -> Markup:
    scale = Scale(data.isoforms, *STRUCTURE)
    parts: list[Markup] = []
    top = float(HEADER)
    if data.evidence:
        parts, height = draw_tracks(data.evidence, data.isoforms, scale, data.one_height)
        top = height + 4
    row = max(26, LANE * len(run.conditions) + 10)
    bottom = top + row * len(data.isoforms)
    for start, end in data.event_spans:
        width = max(scale(end) - scale(start), 2.0)
        parts.insert(
            0, element("rect", x=scale(start), y=0, width=width, height=bottom, class_="event")
        )
    names = [isoform.name for isoform in data.isoforms]
    for text, x, side, present in (
        ("confidence", CONFIDENCE, "middle", run.labels.confidence.keys() & names),
        ("normalised fragments", sum(POSTERIOR) / 2, "middle", run.samples),
        (f"{data.effect} (q)", CHANGE, "end", data.calls),
    ):
        if present:
            parts.append(element("text", text, x=x, y=top - 6, class_=f"{side} tick"))
    highest = max((draws.max() for name in names for draws in data.draws[name]), default=0)
    axis = Axis(np.array([0, max(highest, 10)]), *POSTERIOR, log=True)
    if run.samples:
        for x, text in axis.ticks():
            parts.append(element("line", x1=x, x2=x, y1=top, y2=bottom, class_="grid"))
            parts.append(element("text", text, x=x, y=bottom + 15, class_="middle tick"))
    for at, isoform in enumerate(data.isoforms):
        name = isoform.name
        y = top + row * (at + 0.5)
        parts.append(element("line", x1=0, x2=WIDTH, y1=y - row / 2, y2=y - row / 2, class_="grid"))
        parts.append(element("text", shortened(name), hover=_about(run, name), x=0, y=y + 4))
        parts += _draw_structure(isoform, data.products.get(name), scale, y)
        if name in run.labels.confidence:
            text = f"{float(run.labels.confidence[name]):.2f}"
            parts.append(element("text", text, x=CONFIDENCE, y=y + 4, class_="middle"))
        parts += _draw_posterior(run, data.draws[name], axis, y)
        if data.calls:
            parts.append(_draw_call(data.calls.get(name), y))
    return picture(WIDTH, round(bottom) + FOOTER, f"The isoforms of {data.gene}", parts)


def _about(run: RunFolder, name: str) -> str:
    labels = run.labels
    facts = [name]
    if name in labels.reference_transcript:
        facts.append(f"class {labels.class_code.get(name)} of {labels.reference_transcript[name]}")
    if name in labels.protein_length:
        facts.append(f"{labels.protein_length[name]} amino acids")
    if labels.nmd.get(name) == "yes":
        facts.append("invites nonsense-mediated decay")
    return " · ".join(facts)


def _draw_structure(
    isoform: Transcript, product: Product | None, scale: Scale, y: float
) -> list[Markup]:
    """Coding parts are tall and dark. Where nothing is known of them, whole exons are dark."""

    def box(stretch: Interval, height: int, **style: str) -> Markup:
        left = scale(stretch[0])
        width = max(scale(stretch[1]) - left, 1.0)
        return element("rect", x=left, y=y - height / 2, width=width, height=height, **style)

    parts = [
        element("line", x1=scale(isoform.start), x2=scale(isoform.end), y1=y, y2=y, stroke=LIGHT)
    ]
    parts += [box(exon, EXON_HEIGHT, fill=LIGHT if product else DARK) for exon in isoform.exons]
    if product and product.cds:
        coding = stretch_on_axis(isoform, product.cds)
        parts += [box(part, CODING_HEIGHT, fill=DARK, class_="coding") for part in coding]
    return parts


def _draw_call(call: Call | None, y: float) -> Markup:
    if call is None:
        return element("text", "not tested", x=CHANGE, y=y + 4, class_="end tick")
    change = "" if call.change is None else f"{call.change:+.2f} "
    style = "end called" if call.qvalue <= CALL_QVALUE else "end tick"
    return element("text", f"{change}({call.qvalue:.2g})", x=CHANGE, y=y + 4, class_=style)


def _draw_posterior(run: RunFolder, draws: list[Float64s], axis: Axis, y: float) -> list[Markup]:
    parts = []
    for lane, condition in enumerate(run.conditions):
        own = [(s, d) for s, d in zip(run.samples, draws, strict=True) if s.condition == condition]
        low, high = np.quantile(np.concatenate([d for _, d in own]), (0.025, 0.975))
        centre = y + LANE * (lane - (len(run.conditions) - 1) / 2)
        shade = colour(lane)
        span = {"x1": float(axis(low)), "x2": float(axis(high)), "y1": centre, "y2": centre}
        hover = f"{condition or 'all samples'}: {low:,.0f} to {high:,.0f}"
        parts.append(element("line", hover=hover, stroke=shade, class_="interval", **span))
        for sample, values in own:
            hover = f"{sample.name}: {values.mean():,.1f}"
            x = float(axis(values.mean()))
            parts.append(element("circle", hover=hover, cx=x, cy=centre, r=2.6, fill=shade))
    return parts
