"""A picture for each top gene: its isoforms, their confidence, and each condition's posterior."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from bayestx.core.arrays import Float64s
from bayestx.formats.sequences.fasta import iter_fasta
from bayestx.formats.stored.quant_folder import read_quantification
from bayestx.formats.tables.annotation import Transcript, read_annotation
from bayestx.report.run_folder import CALL_QVALUE, RunFolder, places
from bayestx.report.svg import Axis, colour, element, picture

TOP_GENES = 10
MOST_ISOFORMS = 8  # of one gene
LONGEST_NAME = 24  # characters that fit; the whole name shows on hover
WIDTH, HEADER, FOOTER = 1080, 24, 24
STRUCTURE, CONFIDENCE, POSTERIOR, CHANGE = (190, 560), 612, (670, 930), 1076  # x of each column
LANE = 12  # the height of one condition in an isoform's row
SHARED_KMER = 25  # bases that two isoforms must have in common for a stretch to be shared
DARK, LIGHT = "#3c4654", "#c3cad4"

Blocks = list[tuple[float, float, str]]  # from 0 to 1 along the gene, with a colour


@dataclass(frozen=True)
class GenePicture:
    name: str
    note: str
    svg: Markup


def picture_genes(run: RunFolder) -> list[GenePicture]:
    """The genes with the surest calls at any level; without calls, the most expressed."""
    names = run.transcripts or list(run.confidence)
    amount = sum((s.counts / s.size_factor for s in run.samples), np.zeros(len(names)))
    members = defaultdict(list)
    for at in np.argsort(-amount, kind="stable").tolist():
        members[run.gene_of.get(names[at], names[at])].append(at)
    calls = _transcript_calls(run)
    genes = [gene for gene in _called_genes(run) if gene in members]
    genes = (genes or sorted(members, key=lambda gene: len(members[gene]) == 1))[:TOP_GENES]

    shown = {}
    for gene in genes:
        present = [at for at in members[gene] if amount[at] >= len(run.samples)]
        called_first = sorted(
            present or members[gene], key=lambda at: not _is_called(calls, names[at])
        )
        shown[gene] = [names[at] for at in members[gene] if at in called_first[:MOST_ISOFORMS]]
    wanted = [name for isoforms in shown.values() for name in isoforms]
    structures, draws = _Structures(run, set(wanted)), _normalised_draws(run, wanted)
    pictures = []
    for gene, isoforms in shown.items():
        blocks, note = structures.of(isoforms)
        if len(members[gene]) > len(isoforms):
            note += f" · {len(isoforms)} of {len(members[gene])} isoforms"
        svg = _draw(run, gene, isoforms, blocks, draws, calls)
        pictures.append(GenePicture(gene, note, svg))
    return pictures


def _transcript_calls(run: RunFolder) -> dict[str, tuple[float, float]]:
    if not run.results:
        return {}
    table = run.results["transcripts"]
    numbers = zip(table.numbers("log2fc").tolist(), table.numbers("qvalue").tolist(), strict=True)
    return dict(zip(table.column("transcript"), numbers, strict=True))


def _is_called(calls: dict[str, tuple[float, float]], name: str) -> bool:
    return name in calls and calls[name][1] <= CALL_QVALUE


def _called_genes(run: RunFolder) -> list[str]:
    """The levels take turns, so that isoform switches are not crowded out."""
    ranked: list[tuple[int, str]] = []
    for table in run.results.values():
        genes = table.column("gene" if "gene" in table.header else "transcript")
        qvalue = table.numbers("qvalue")
        order = np.argsort(qvalue, kind="stable")[: np.count_nonzero(qvalue <= CALL_QVALUE)]
        ranked += enumerate(dict.fromkeys(genes[at] for at in order))
    return list(dict.fromkeys(gene for _, gene in sorted(ranked, key=lambda pair: pair[0])))


def _normalised_draws(run: RunFolder, wanted: list[str]) -> dict[str, list[Float64s]]:
    """For each transcript, each sample's draws, or its estimate if it has none."""
    draws: dict[str, list[Float64s]] = {name: [] for name in wanted}
    for sample in run.samples:
        table = read_quantification(sample.folder)
        values = table.draws if len(table.draws) else table.counts[None]
        for name, at in zip(wanted, places(wanted, table.names), strict=True):
            draws[name].append(values[:, at] / sample.size_factor)
    return draws


class _Structures:
    """Exons from the assembly's GTF; else shared stretches from its FASTA; else only lengths."""

    def __init__(self, run: RunFolder, wanted: set[str]) -> None:
        gtf, fasta = (run.folder / "assembly" / f"transcripts.{kind}" for kind in ("gtf", "fa"))
        self._lengths = dict(zip(run.transcripts, run.lengths.tolist(), strict=True))
        self._annotated: dict[str, Transcript] = {}
        self._sequences: dict[str, bytes] = {}
        if wanted and gtf.exists():
            self._annotated = {t.name: t for t in read_annotation(gtf) if t.name in wanted}
        elif wanted and fasta.exists():
            records = iter_fasta(fasta)
            self._sequences = {r.name: r.bases.tobytes() for r in records if r.name in wanted}

    def of(self, isoforms: list[str]) -> tuple[list[Blocks], str]:
        """Each isoform's blocks, and a note on how to read them."""
        if all(name in self._annotated for name in isoforms):
            return _exon_blocks([self._annotated[name] for name in isoforms])
        if all(name in self._sequences for name in isoforms):
            return _sequence_blocks([self._sequences[name] for name in isoforms])
        lengths = [self._lengths.get(name, 0) for name in isoforms]
        longest = max(*lengths, 1)
        blocks = [[(0.0, length / longest, LIGHT)] for length in lengths]
        return blocks, f"bars show length, up to {longest:,} bases"


def _exon_blocks(transcripts: list[Transcript]) -> tuple[list[Blocks], str]:
    """Stretches that are intron in every isoform are shortened, or the exons would be slivers."""
    exons = np.array([exon for t in transcripts for exon in t.exons])
    cuts = np.unique(exons)
    exonic = ((exons[:, :1] <= cuts[:-1]) & (cuts[:-1] < exons[:, 1:])).any(axis=0)
    sizes = np.diff(cuts)
    drawn = np.append(0, np.cumsum(np.where(exonic, sizes, np.minimum(sizes, 3 * sizes**0.5))))
    at = dict(zip(cuts.tolist(), (drawn / drawn[-1]).tolist(), strict=True))
    blocks = [[(at[start], at[end], DARK) for start, end in t.exons] for t in transcripts]
    first = transcripts[0]
    strand = {"+": ", forward strand", "-": ", reverse strand"}.get(first.strand, "")
    return blocks, f"{first.chrom}:{cuts[0] + 1:,}–{cuts[-1]:,}{strand} · introns shortened"


def _sequence_blocks(sequences: list[bytes]) -> tuple[list[Blocks], str]:
    kmers = [
        [sequence[at : at + SHARED_KMER] for at in range(len(sequence) - SHARED_KMER + 1)]
        for sequence in sequences
    ]
    owners = Counter(kmer for each in kmers for kmer in set(each))
    longest, blocks = max(*map(len, sequences), 1), []
    for sequence, each in zip(sequences, kmers, strict=True):
        own = np.array([False, *(owners[kmer] < len(sequences) for kmer in each), False])
        stretches = (np.flatnonzero(np.diff(own)).reshape(-1, 2) + SHARED_KMER // 2) / longest
        blocks.append(
            [(0.0, len(sequence) / longest, LIGHT), *((a, b, DARK) for a, b in stretches)]
        )
    return blocks, f"up to {longest:,} bases · dark sequence is missing from some other isoform"


def _draw(
    run: RunFolder,
    gene: str,
    isoforms: list[str],
    blocks: list[Blocks],
    draws: dict[str, list[Float64s]],
    calls: dict[str, tuple[float, float]],
) -> Markup:
    row = max(26, LANE * len(run.conditions) + 10)
    bottom = HEADER + row * len(isoforms)
    parts = []
    for text, x, side, present in (
        ("confidence", CONFIDENCE, "middle", run.confidence),
        ("normalised fragments", sum(POSTERIOR) / 2, "middle", run.samples),
        ("log2 fold change (q)", CHANGE, "end", calls),
    ):
        parts += [element("text", text, x=x, y=14, class_=f"{side} tick")] if present else []
    highest = max((d.max() for name in isoforms for d in draws[name]), default=0)
    axis = Axis(np.array([0, max(highest, 10)]), *POSTERIOR, log=True)
    for x, text in axis.ticks() if run.samples else ():
        parts.append(element("line", x1=x, x2=x, y1=HEADER, y2=bottom, class_="grid"))
        parts.append(element("text", text, x=x, y=bottom + 15, class_="middle tick"))
    for at, name in enumerate(isoforms):
        y = HEADER + row * (at + 0.5)
        label = name if len(name) <= LONGEST_NAME else f"…{name[1 - LONGEST_NAME :]}"
        parts.append(element("line", x1=0, x2=WIDTH, y1=y - row / 2, y2=y - row / 2, class_="grid"))
        parts.append(element("text", label, hover=name, x=0, y=y + 4))
        parts += _draw_structure(blocks[at], y)
        if name in run.confidence:
            text = f"{run.confidence[name]:.2f}"
            parts.append(element("text", text, x=CONFIDENCE, y=y + 4, class_="middle"))
        parts += _draw_posterior(run, draws[name], axis, y)
        if name in calls:
            change, q = calls[name]
            text = f"{change:+.2f} ({q:.2g})" if q == q else "too few fragments"
            style = "end called" if _is_called(calls, name) else "end tick"
            parts.append(element("text", text, x=CHANGE, y=y + 4, class_=style))
    return picture(WIDTH, bottom + FOOTER, f"The isoforms of {gene}", parts)


def _draw_structure(blocks: Blocks, y: float) -> list[Markup]:
    left, span = STRUCTURE[0], STRUCTURE[1] - STRUCTURE[0]
    ends = (left + span * blocks[0][0], left + span * max(end for _, end, _ in blocks))
    return [element("line", x1=ends[0], x2=ends[1], y1=y, y2=y, stroke=DARK)] + [
        element(
            "rect", x=left + span * a, y=y - 6, width=max(span * (b - a), 1.0), height=12, fill=c
        )
        for a, b, c in blocks
    ]


def _draw_posterior(run: RunFolder, draws: list[Float64s], axis: Axis, y: float) -> list[Markup]:
    parts = []
    for lane, condition in enumerate(run.conditions):
        own = [(s, d) for s, d in zip(run.samples, draws, strict=True) if s.condition == condition]
        low, high = np.quantile(np.concatenate([d for _, d in own]), (0.025, 0.975))
        centre, shade = y + LANE * (lane - (len(run.conditions) - 1) / 2), colour(lane)
        span = {"x1": float(axis(low)), "x2": float(axis(high)), "y1": centre, "y2": centre}
        hover = f"{condition or 'all samples'}: {low:,.0f} to {high:,.0f}"
        parts.append(element("line", hover=hover, stroke=shade, class_="interval", **span))
        for sample, values in own:
            hover, x = f"{sample.name}: {values.mean():,.1f}", float(axis(values.mean()))
            parts.append(element("circle", hover=hover, cx=x, cy=centre, r=2.6, fill=shade))
    return parts
