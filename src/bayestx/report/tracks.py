"""The evidence above a gene's isoforms: each condition's coverage, and arcs for its junctions."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from bayestx.core.arrays import Float64s, Int64s
from bayestx.formats.stored.coverage import Coverage
from bayestx.formats.tables.annotation import Interval, Transcript
from bayestx.report.gene_models import GeneModel, Scale, positions_on_axis
from bayestx.report.svg import colour, element, short_number, shortened

ANCHOR = 5  # bases on each side, for a fragment to count as crossing a junction
LEAST_HIDDEN_SHARE = 0.05  # of the gene's busiest junction, for one of an isoform that is not drawn
COVERAGE_HEIGHT = 44
ARC_DEPTH = 9  # of the shallowest arcs; those whose labels would collide go deeper
ARC_STEP = 13
MOST_ARC_LEVELS = 4
LABEL_WIDTH = 30
WIDEST_ARC = 4.0


class Evidence(NamedTuple):
    """A condition's mean normalised fragments: over `positions` of the axis, and across introns."""

    positions: Int64s
    depth: Float64s
    junctions: dict[Interval, float]

    def depth_at(self, wanted: Int64s) -> Float64s:
        at = np.minimum(np.searchsorted(self.positions, wanted), len(self.positions) - 1)
        return np.where(self.positions[at] == wanted, self.depth[at], 0.0)


def gather_evidence(model: GeneModel, samples: Sequence[Mapping[str, Coverage]]) -> Evidence:
    """The mean of `samples`, each of which has every isoform's fragments, already normalised."""
    own_positions = {name: positions_on_axis(t) for name, t in model.isoforms.items()}
    positions = np.unique(np.concatenate(list(own_positions.values())))
    depth = np.zeros(len(positions))
    junctions: dict[Interval, float] = defaultdict(float)
    for name, isoform in model.isoforms.items():
        length = isoform.length
        places = np.searchsorted(positions, own_positions[name])
        for fragments in (sample[name] for sample in samples):
            starts = fragments.starts.clip(0, length)
            ends = fragments.ends.clip(0, length)
            weight = fragments.weight / len(samples)
            steps = np.bincount(starts, minlength=length + 1)
            steps -= np.bincount(ends, minlength=length + 1)
            depth[places] += weight * steps.cumsum()[:-1]
            for intron, joint in _joints(isoform).items():
                crossing = (starts <= joint - ANCHOR) & (joint + ANCHOR <= ends)
                junctions[intron] += weight * np.count_nonzero(crossing)
    return Evidence(positions, depth, dict(junctions))


def _joints(isoform: Transcript) -> dict[Interval, int]:
    """For each intron, the transcript's bases that precede it."""
    on_left = np.cumsum([end - start for start, end in isoform.exons[:-1]], dtype=np.int64)
    before = isoform.length - on_left if isoform.strand == "-" else on_left
    return dict(zip(isoform.introns, before.tolist(), strict=True))


def draw_tracks(
    evidence: Mapping[str, Evidence],
    shown: Sequence[Transcript],
    scale: Scale,
    one_height: bool,
) -> tuple[list[Markup], float]:
    """A track for each condition, and their height. `one_height` puts all on one vertical scale."""
    pixels = np.arange(scale.left, scale.right) + 0.5
    depths = [each.depth_at(scale.positions_at(pixels)) for each in evidence.values()]
    busiest = [max(each.junctions.values(), default=0.0) for each in evidence.values()]
    levels = _arc_levels(list(evidence.values()), shown, scale)
    labelled = [level for level in levels.values() if level is not None]
    height = COVERAGE_HEIGHT + ARC_DEPTH + ARC_STEP * (max(labelled, default=-1) + 1) + 10
    parts = []
    for lane, (condition, own) in enumerate(evidence.items()):
        base = float(lane * height + COVERAGE_HEIGHT + 4)
        peak = max(depth.max() for depth in depths) if one_height else depths[lane].max()
        name = condition or "all samples"
        parts.append(element("text", shortened(name), hover=name, x=0, y=base - 16))
        parts.append(element("text", f"0 to {short_number(peak)}", x=0, y=base, class_="tick"))
        parts.append(
            element("line", x1=scale.left, x2=scale.right, y1=base, y2=base, class_="grid")
        )
        tops = base - COVERAGE_HEIGHT * depths[lane] / (peak or 1)
        parts.append(
            element("path", d=_area(pixels, tops, base), fill=colour(lane), class_="depth")
        )
        most = max(busiest) if one_height else busiest[lane]
        for intron, level in levels.items():
            if count := own.junctions[intron]:
                ends = scale(intron[0]), scale(intron[1])
                parts += _arc(ends, base, level, count, count / most, colour(lane))
    return parts, height * len(evidence)


def _arc_levels(
    evidence: Sequence[Evidence], shown: Sequence[Transcript], scale: Scale
) -> dict[Interval, int | None]:
    """The junctions to draw. Those that tell isoforms apart get a label, at a depth from 0 on."""
    counts = {
        intron: max(e.junctions[intron] for e in evidence) for intron in evidence[0].junctions
    }
    least = LEAST_HIDDEN_SHARE * max(counts.values(), default=0)
    introns = [set(isoform.introns) for isoform in shown]
    taken: list[tuple[float, int]] = []
    levels: dict[Interval, int | None] = {}
    for intron in sorted(counts, key=lambda intron: intron[1] - intron[0]):
        owners = sum(intron in own for own in introns)
        inside = scale.start <= intron[0] and intron[1] <= scale.end
        if not (counts[intron] and inside and (owners or counts[intron] >= least)):
            continue
        middle = (scale(intron[0]) + scale(intron[1])) / 2
        near = {level for x, level in taken if abs(x - middle) < LABEL_WIDTH}
        free = [level for level in range(MOST_ARC_LEVELS) if level not in near]
        levels[intron] = None
        if owners < len(shown) and free:
            levels[intron] = free[0]
            taken.append((middle, free[0]))
    return levels


def _area(pixels: Float64s, tops: Float64s, base: float) -> str:
    """A path of steps, with a corner only where the height changes."""
    tops = np.round(2 * tops) / 2
    changes = np.flatnonzero(np.diff(tops, prepend=base))
    steps = "".join(f"H{pixels[at] - 0.5:g}V{tops[at]:g}" for at in changes)
    return f"M{pixels[0] - 0.5:g} {base:g}{steps}H{pixels[-1] + 0.5:g}V{base:g}Z"


def _arc(
    ends: tuple[float, float],
    base: float,
    level: int | None,
    count: float,
    share: float,
    shade: str,
) -> list[Markup]:
    drop = ARC_DEPTH + ARC_STEP * (level or 0)
    left, right = ends
    control = base + drop * 4 / 3  # a cubic curve reaches three quarters of the way to these
    text = short_number(round(count, 1) if count < 10 else round(count))
    arc = element(
        "path",
        hover=f"{text} fragments cross this junction",
        d=f"M{left:.1f} {base:g}C{left:.1f} {control:.1f} "
        f"{right:.1f} {control:.1f} {right:.1f} {base:g}",
        stroke=shade,
        stroke_width=max(WIDEST_ARC * share, 0.6),
        class_="arc" if level is not None else "arc faint",
    )
    if level is None:
        return [arc]
    return [arc, element("text", text, x=(left + right) / 2, y=base + drop + 8, class_="count")]
