"""Transcript annotations: GTF and GFF3 in, GTF out."""

import logging
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote

from bayestx.core.errors import DataError
from bayestx.formats.streams import text_lines

log = logging.getLogger("bayestx")

Interval = tuple[int, int]

MAX_COORDINATE = 1 << 40  # a hundred times the longest known chromosome
STRANDS = {"+": "+", "-": "-", ".": ".", "?": "."}
EXON_KINDS = {"exon", "noncoding_exon", "pseudogenic_exon"}
# These make up a transcript that has no exon lines.
PART_KINDS = {"cds", "stop_codon", "utr", "5utr", "3utr", "five_prime_utr", "three_prime_utr"}
TRANSCRIPT_KINDS = {"transcript", "mrna"}
USED_KINDS = EXON_KINDS | PART_KINDS | TRANSCRIPT_KINDS
GTF_ATTRIBUTE = re.compile(r'([^\s;"]+)\s+(?:"([^"]*)"|([^\s;"]+))')
# The key comes before the look-behind because a pattern that begins with a literal is far faster.
GTF_TRANSCRIPT, GTF_GENE = (
    re.compile(rf'{key}(?<![^\s;]{key})\s+(?:"([^"]*)"|([^\s;"]+))')
    for key in ("transcript_id", "gene_id")
)
GFF3_START = re.compile(r'[^\s=;"]+=')
GFF3_ID, GFF3_PARENT = (re.compile(rf"{key}(?<![^\s;]{key})=([^;]*)") for key in ("ID", "Parent"))
GFF3_ID_PREFIX = re.compile(r"^(gene|transcript|rna)[:-]")
GTF_ESCAPES = {ord(character): f"%{ord(character):02X}" for character in '"\t\r\n'}


@dataclass(frozen=True)
class Transcript:
    """`exons` are 0-based, half-open and ascending. `strand` is `+`, `-` or `.`."""

    name: str
    gene: str
    chrom: str
    strand: str
    exons: tuple[Interval, ...]
    attributes: dict[str, str] = field(default_factory=dict)

    @property
    def start(self) -> int:
        return self.exons[0][0]

    @property
    def end(self) -> int:
        return self.exons[-1][1]

    @property
    def length(self) -> int:
        return sum(end - start for start, end in self.exons)

    @property
    def introns(self) -> tuple[Interval, ...]:
        return tuple((a[1], b[0]) for a, b in zip(self.exons, self.exons[1:], strict=False))


@dataclass
class _Draft:
    """The lines of one transcript, which may be anywhere in the file."""

    attributes: str = ""
    exons: list[Interval] = field(default_factory=list)
    parts: list[Interval] = field(default_factory=list)
    span: Interval | None = None


def is_annotation(head: Sequence[str]) -> bool:
    """Whether a file that begins with these lines is GTF or GFF3."""
    rows = (line.split("\t") for line in head if line.strip() and not line.startswith("#"))
    cells = next(rows, None)
    if cells is None:
        return bool(head) and head[0].startswith(("##", "#!"))
    return len(cells) >= 9 and cells[3].isdigit() and cells[4].isdigit() and cells[6] in STRANDS


def _features(
    path: Path, lines: Iterable[str]
) -> Iterator[tuple[int, str, str, Interval, str, str]]:
    """Each feature's line number, chromosome, kind, interval, strand and attribute text."""
    for number, line in enumerate(lines, 1):
        if line.startswith(("##FASTA", ">")) and number > 1:
            return
        if line.startswith(("#", "track ", "browser ")) or line.isspace() or not line:
            continue
        cells = line.rstrip().split("\t", 8)
        if len(cells) < 8:
            cells = line.rstrip().split(None, 8)
        try:
            start, end, strand = int(cells[3]), int(cells[4]), STRANDS[cells[6].strip()]
        except (IndexError, KeyError, ValueError):
            raise DataError(
                f"{path}, line {number}: {line.strip()[:60]!r} is not GTF or GFF3; give nine "
                "columns, with whole numbers in the fourth and fifth and a strand in the seventh"
            ) from None
        kind = cells[2].strip().lower()
        if not 1 <= start <= end <= MAX_COORDINATE and kind in USED_KINDS:
            raise DataError(
                f"{path}, line {number}: {kind} from {start} to {end}; "
                "coordinates count from 1, and the start must not exceed the end"
            )
        text = cells[8].strip() if len(cells) > 8 else ""
        if text.startswith('"') and text.endswith('"'):  # a spreadsheet quoted the column
            text = text[1:-1].replace('""', '"')
        if not line.endswith("\n") and text.count('"') % 2:
            raise DataError(f"{path}, line {number}: the file is cut short; copy it again")
        yield number, sys.intern(cells[0].strip()), kind, (start - 1, end), strand, text


def _attributes(text: str) -> dict[str, str]:
    if GFF3_START.match(text):
        items = (item.partition("=") for item in text.split(";"))
        pairs = [(key.strip(), unquote(value.strip())) for key, _, value in items if value]
    else:
        pairs = [(key, quoted or bare) for key, quoted, bare in GTF_ATTRIBUTE.findall(text)]
    return {sys.intern(key): sys.intern(value) for key, value in pairs}


def _gtf_value(pattern: re.Pattern[str], text: str) -> str:
    match = pattern.search(text)
    return (match[1] or match[2] or "") if match else ""


def _merged(intervals: list[Interval]) -> tuple[Interval, ...]:
    merged: list[Interval] = []
    for start, end in sorted(intervals):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return tuple(merged)


def _gff3_names(identifier: str, own: dict[str, str], features: dict[str, str]) -> tuple[str, str]:
    """The transcript's and gene's names as the same source's GTF would give them."""
    name = own.get("transcript_id") or GFF3_ID_PREFIX.sub("", identifier)
    parent = own.get("Parent", "").partition(",")[0]
    gene = own.get("gene_id") or _attributes(features.get(parent, "")).get("gene_id")
    return name, gene or GFF3_ID_PREFIX.sub("", parent) or own.get("geneID") or name


def _with_unique_names(path: Path, transcripts: list[Transcript]) -> list[Transcript]:
    taken = {transcript.name for transcript in transcripts}
    copies: dict[str, int] = {}
    renamed = []
    for at, transcript in enumerate(transcripts):
        name = transcript.name
        if name in copies:
            while f"{name}_{copies[name]}" in taken:
                copies[name] += 1
            transcripts[at] = replace(transcript, name=f"{name}_{copies[name]}")
            taken.add(transcripts[at].name)
            renamed.append(transcripts[at].name)
        copies.setdefault(name, 2)
    if renamed:
        log.warning(
            "%s: %d transcripts reuse an identifier on another chromosome, strand or gene; "
            "they are kept apart under names like %s",
            *(path, len(renamed), renamed[0]),
        )
    return transcripts


def parse_annotation(path: Path, lines: Iterable[str]) -> list[Transcript]:
    """`read_annotation`, for a file that is already open."""
    # Keyed by chromosome, strand, identifier and gene; in GFF3 the gene is None until the end.
    drafts: dict[tuple[str, str, str, str | None], _Draft] = defaultdict(_Draft)
    features: dict[str, str] = {}
    for number, chrom, kind, interval, strand, text in _features(path, lines):
        is_piece = kind in EXON_KINDS or kind in PART_KINDS
        gene: str | None = None
        if not GFF3_START.match(text):
            if not is_piece and kind not in TRANSCRIPT_KINDS:
                continue
            owners, gene = [_gtf_value(GTF_TRANSCRIPT, text)], _gtf_value(GTF_GENE, text)
        elif is_piece:
            parents = GFF3_PARENT.search(text)
            owners = [unquote(name.strip()) for name in (parents[1] if parents else "").split(",")]
        else:
            identifier = GFF3_ID.search(text)
            owners = [unquote(identifier[1].strip()) if identifier else ""]
            features[owners[0]] = text
            if kind not in TRANSCRIPT_KINDS:
                continue
        if kind in EXON_KINDS and not all(owners):
            raise DataError(
                f"{path}, line {number}: the exon belongs to no transcript; "
                "give it a transcript_id (GTF) or a Parent (GFF3)"
            )
        for owner in filter(None, owners):
            draft = drafts[chrom, strand, owner, gene]
            if is_piece:
                (draft.exons if kind in EXON_KINDS else draft.parts).append(interval)
                draft.attributes = draft.attributes or text
            else:
                draft.span, draft.attributes = interval, text
    with_pieces = {key[2] for key, draft in drafts.items() if draft.exons or draft.parts}
    transcripts, overlapping = [], []
    for (chrom, strand, name, gene), draft in drafts.items():
        pieces = draft.exons or draft.parts
        if not pieces and draft.span and name not in with_pieces:
            pieces = [draft.span]
        if not pieces:
            continue
        attributes = _attributes(draft.attributes if gene is not None else features.get(name, ""))
        if gene is None:
            name, gene = _gff3_names(name, attributes, features)
        kept = {
            key: value
            for key, value in attributes.items()
            if key not in ("gene_id", "transcript_id") and not key.startswith("exon_")
        }
        transcripts.append(Transcript(name, gene or name, chrom, strand, _merged(pieces), kept))
        if transcripts[-1].length < sum(end - start for start, end in set(draft.exons)):
            overlapping.append(name)
    if overlapping:
        log.warning(
            "%s: overlapping exons were joined in %d transcripts, such as %s",
            *(path, len(overlapping), overlapping[0]),
        )
    transcripts.sort(key=lambda t: (t.chrom, t.start, t.end, t.name, t.strand, t.gene))
    return _with_unique_names(path, transcripts)


def read_annotation(path: Path) -> list[Transcript]:
    """The transcripts of a GTF or GFF3 file, sorted by position, with unique names. May be none."""
    return parse_annotation(path, text_lines(path))


def write_gtf(path: Path, transcripts: Iterable[Transcript]) -> None:
    """A transcript line and its exon lines for each, all with the transcript's attributes."""
    with open(path, "w", encoding="utf-8", newline="\n") as out:
        for t in transcripts:
            attributes = {"gene_id": t.gene, "transcript_id": t.name, **t.attributes}
            text = " ".join(
                f'{k} "{str(v).translate(GTF_ESCAPES)}";' for k, v in attributes.items()
            )
            rest = f"\t.\t{t.strand}\t.\t{text}\n"
            out.write(f"{t.chrom}\tbayestx\ttranscript\t{t.start + 1}\t{t.end}{rest}")
            out.writelines(f"{t.chrom}\tbayestx\texon\t{a + 1}\t{b}{rest}" for a, b in t.exons)
