"""Transcript annotations: GTF and GFF3 in, GTF out. gffread is the model for what is read."""

import logging
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from bayestx.core.errors import DataError
from bayestx.core.workers import map_on_workers
from bayestx.formats.streams import text_lines
from bayestx.formats.tables.transcript import Interval, merged, stretch_of, total_length
from bayestx.formats.tables.transcript import Transcript as Transcript

log = logging.getLogger("bayestx")

MANY_LOCI = 2000  # fewer are written within a second, and not worth more processes
MAX_COORDINATE = 1 << 40  # a hundred times the longest known chromosome
STRANDS = {"+": "+", "-": "-", ".": ".", "?": "."}
PHASES = {"1": 1, "2": 2}

# What a line is to us, by its third column.
EXON, CDS, START_CODON, STOP_CODON, UTR, TRANSCRIPT, GENE, PROTEIN, OTHER = range(9)
ROLE_PATTERNS = {
    EXON: r"(\w+_)?exon",
    CDS: "cds",
    START_CODON: "start_codon",
    STOP_CODON: "stop_codon",
    UTR: r".*utr",
    TRANSCRIPT: r".*(rna|transcript)",
    GENE: r".*gene",
    PROTEIN: "protein|polypeptide",
}
# GENCODE and Ensembl, FlyBase, StringTie, RefSeq.
GENE_NAME_KEYS = ("gene_name", "gene_symbol", "ref_gene_name", "gene")

GTF_ATTRIBUTE = re.compile(r'([^\s;"]+)\s+(?:"([^"]*)"|([^\s;"]+))')
# The key comes before the look-behind because a pattern that begins with a literal is far faster.
GTF_TRANSCRIPT, GTF_GENE = (
    re.compile(rf'{key}(?<![^\s;]{key})\s+(?:"([^"]*)"|([^\s;"]+))')
    for key in ("transcript_id", "gene_id")
)
GFF3_START = re.compile(r'[^\s=;"]+=')
GFF3_ID, GFF3_PARENT = (re.compile(rf"{key}(?<![^\s;]{key})=([^;]*)") for key in ("ID", "Parent"))
# Ensembl and WormBase, then RefSeq.
GFF3_ID_PREFIX = re.compile(r"^((?i:gene|pseudogene|transcript|m?rna|cds):|(gene|rna|cds)-)")
GTF_ESCAPES = {ord(character): f"%{ord(character):02X}" for character in '"\t\r\n'}
NEEDS_ESCAPE = re.compile('["\t\r\n]')


class _Owner(NamedTuple):
    """What tells one transcript's lines from another's. In GFF3, `gene` is None."""

    chrom: str
    strand: str
    identifier: str
    gene: str | None


@dataclass(slots=True)
class _Draft:
    """The lines of one transcript, which may be anywhere in the file."""

    attributes: str = ""
    span: Interval | None = None
    pieces: dict[int, list[Interval]] = field(default_factory=lambda: defaultdict(list))
    phases: dict[Interval, int] = field(default_factory=dict)  # of the CDS lines where it is not 0
    has_own_line: bool = False  # one that names no other parent


class _Roles(dict[str, int]):
    def __missing__(self, kind: str) -> int:
        name = kind.strip().lower()
        fitting = (role for role, pattern in ROLE_PATTERNS.items() if re.fullmatch(pattern, name))
        self[kind] = next(fitting, OTHER)
        return self[kind]


def is_annotation(head: Sequence[str]) -> bool:
    """Whether a file that begins with these lines is GTF or GFF3."""
    rows = (line.split("\t") for line in head if line.strip() and not line.startswith("#"))
    cells = next(rows, None)
    if cells is None:
        return bool(head) and head[0].startswith(("##", "#!"))
    return len(cells) >= 9 and cells[3].isdigit() and cells[4].isdigit() and cells[6] in STRANDS


def _features(
    path: Path, lines: Iterable[str]
) -> Iterator[tuple[int, str, int, Interval, str, str, str]]:
    """Each feature's line number, chromosome, role, interval, strand, phase and attribute text."""
    roles = _Roles()
    for number, line in enumerate(lines, 1):
        if line.startswith(("#", ">", "track ", "browser ")) or line.isspace() or not line:
            if line.startswith(("##FASTA", ">")) and number > 1:
                return
            if not line.startswith(">"):
                continue
        cells = line.split("\t", 8)
        if len(cells) < 8:
            cells = line.split(None, 8)
        try:
            start, end = int(cells[3]), int(cells[4])
            strand = STRANDS[cells[6].strip()]
        except (IndexError, KeyError, ValueError):
            raise DataError(
                f"{path}, line {number}: {line.strip()[:60]!r} is not GTF or GFF3; give nine "
                "columns, with whole numbers in the fourth and fifth and a strand in the seventh"
            ) from None
        role = roles[cells[2]]
        if not 1 <= start <= end <= MAX_COORDINATE and role <= TRANSCRIPT:
            raise DataError(
                f"{path}, line {number}: {cells[2].strip()} from {start} to {end}; "
                "coordinates count from 1, and the start must not exceed the end"
            )
        phase, text = (cells[7], cells[8].strip()) if len(cells) > 8 else ("", "")
        if text.startswith('"') and text.endswith('"'):  # a spreadsheet quoted the column
            text = text[1:-1].replace('""', '"')
        if line[-1] != "\n" and text.count('"') % 2:
            raise DataError(f"{path}, line {number}: the file is cut short; copy it again")
        yield number, cells[0], role, (start - 1, end), strand, phase, text


def _attributes(text: str) -> dict[str, str]:
    intern = sys.intern
    if GFF3_START.match(text):
        items = (item.partition("=") for item in text.split(";"))
        return {intern(k.strip()): intern(unquote(v.strip())) for k, _, v in items if v}
    return {intern(k): intern(quoted or bare) for k, quoted, bare in GTF_ATTRIBUTE.findall(text)}


def _gtf_identifiers(text: str) -> tuple[str, str, str | None]:
    """The transcript, the gene, and the start of `text` that settles both, if one does."""
    transcript = GTF_TRANSCRIPT.search(text)
    gene = GTF_GENE.search(text)
    name = (transcript[1] or transcript[2] or "") if transcript else ""
    gene_name = (gene[1] or gene[2] or "") if gene else ""
    if not (transcript and gene):
        return name, gene_name, None
    end = max(transcript.end(), gene.end())
    return name, gene_name, text[: end + 1] if end < len(text) else None


def _gff3_values(pattern: re.Pattern[str], text: str) -> list[str]:
    match = pattern.search(text)
    names = (name.strip() for name in match[1].split(",")) if match else ()
    return [unquote(name) for name in names if name]


class _Collector:
    """Sorts the lines of a file by the transcript that they belong to."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.drafts: dict[_Owner, _Draft] = defaultdict(_Draft)
        self.gene_lines: dict[str, str] = {}  # a GTF's attribute text, by gene_id
        self.features: dict[str, tuple[int, str]] = {}  # a GFF3's role and attribute text, by ID

    def read(self, lines: Iterable[str]) -> None:
        # Most lines begin as the one before does, which spares a search for their identifiers.
        last_start: str | None = None
        last_place = ("", "")
        drafts: list[_Draft] = []
        for number, chrom, role, interval, strand, phase, text in _features(self.path, lines):
            if role < TRANSCRIPT and last_start and text.startswith(last_start):
                is_new = (chrom, strand) != last_place
            else:
                is_new = True
            if is_new:
                if GFF3_START.match(text):
                    names, gene, last_start = self._gff3_owners(role, text), None, None
                else:
                    names, gene, last_start = self._gtf_owners(role, text)
                if role == EXON and not names:
                    raise DataError(
                        f"{self.path}, line {number}: the exon belongs to no transcript; "
                        "give it a transcript_id (GTF) or a Parent (GFF3)"
                    )
                last_place = (chrom, strand)
                chrom = sys.intern(chrom.strip())
                drafts = [self.drafts[_Owner(chrom, strand, name, gene)] for name in names]
                for draft in drafts:
                    draft.has_own_line |= len(names) == 1
                    if role == TRANSCRIPT:
                        draft.span = interval
                    if role == TRANSCRIPT or not draft.attributes:
                        draft.attributes = text
            if role < TRANSCRIPT:
                for draft in drafts:
                    draft.pieces[role].append(interval)
                    if role == CDS and phase in PHASES:
                        draft.phases[interval] = PHASES[phase]

    def _gtf_owners(self, role: int, text: str) -> tuple[list[str], str, str | None]:
        name, gene, start = _gtf_identifiers(text)
        if role == GENE:
            self.gene_lines[gene] = text
        if role > TRANSCRIPT:
            return [], gene, None
        if name:
            return [name], gene, start
        # A bacterial gene is often no more than its CDS.
        return [gene] if gene and role != EXON else [], gene, None

    def _gff3_owners(self, role: int, text: str) -> list[str]:
        if role < TRANSCRIPT and (parents := _gff3_values(GFF3_PARENT, text)):
            return parents
        match = GFF3_ID.search(text)
        identifier = unquote(match[1].strip()) if match else ""
        if not identifier:
            return []
        if identifier.startswith("gene:"):  # Ensembl has typed genes as RNA and as transcripts
            role = GENE
        self.features[identifier] = role, text
        return [identifier] if role in (CDS, TRANSCRIPT) else []

    def transcripts(self) -> list[Transcript]:
        with_pieces = {owner.identifier for owner, draft in self.drafts.items() if draft.pieces}
        transcripts = []
        overlapping = []
        for owner, draft in self.drafts.items():
            if not draft.pieces and owner.identifier in with_pieces:
                continue  # its exons are on the other strand
            role = self.features.get(owner.identifier, (OTHER, ""))[0]
            # TAIR gives each CDS the protein as a second parent.
            if role == PROTEIN or not (draft.has_own_line or EXON in draft.pieces):
                continue
            pieces = draft.pieces
            exons = merged(pieces.get(EXON) or _parts(draft))
            if not exons:
                continue
            name, gene, attributes = self._describe(owner, draft)
            coding = _coding_part(draft, owner.strand)
            transcripts.append(
                Transcript(name, gene, owner.chrom, owner.strand, exons, attributes, *coding)
            )
            if len(exons) < len(listed := pieces.get(EXON, ())):
                if total_length(exons) < total_length(set(listed)):
                    overlapping.append(name)
        if overlapping:
            log.warning(
                "%s: overlapping exons were joined in %d transcripts, such as %s",
                *(self.path, len(overlapping), overlapping[0]),
            )
        return transcripts

    def _describe(self, owner: _Owner, draft: _Draft) -> tuple[str, str, dict[str, str]]:
        """The transcript's name, gene and attributes, as the same source's GTF would give them."""
        if owner.gene is None:
            role, text = self.features.get(owner.identifier, (OTHER, ""))
            own = _attributes(text)
            parent = own.get("Parent", "").partition(",")[0]
            of_gene = own if role == GENE else _attributes(self.features.get(parent, (0, ""))[1])
            name = own.get("transcript_id") or GFF3_ID_PREFIX.sub("", owner.identifier)
            gene = own.get("gene_id") or of_gene.get("gene_id") or GFF3_ID_PREFIX.sub("", parent)
            gene = gene or own.get("geneID") or name
            # WormBase calls it the locus.
            gene_name = _gene_name(own) or _gene_name(of_gene) or of_gene.get("locus")
            gene_name = gene_name or of_gene.get("Name")
        else:
            own = _attributes(draft.attributes)
            name = owner.identifier
            gene = owner.gene or name
            gene_name = _gene_name(own) or _gene_name(_attributes(self.gene_lines.get(gene, "")))
        for key in [k for k in own if k.startswith("exon_") or k in ("gene_id", "transcript_id")]:
            del own[key]
        if gene_name:
            own["gene_name"] = gene_name
        return name, gene, own


def _gene_name(attributes: dict[str, str]) -> str | None:
    for key in GENE_NAME_KEYS:
        if attributes.get(key):
            return attributes[key]
    return None


def _parts(draft: _Draft) -> list[Interval]:
    """What makes up a transcript that has no exon lines."""
    parts = [part for role in (CDS, STOP_CODON, UTR) for part in draft.pieces.get(role, ())]
    return parts or ([draft.span] if draft.span else [])


def _coding_part(draft: _Draft, strand: str) -> tuple[tuple[Interval, ...], bool, bool]:
    """The last three fields of a `Transcript`."""
    pieces = draft.pieces
    if CDS not in pieces:
        return (), False, False
    cds = merged(pieces[CDS] + pieces.get(STOP_CODON, []))
    first = max(pieces[CDS]) if strand == "-" else min(pieces[CDS])
    if phase := draft.phases.get(first):
        cds = stretch_of(cds, strand, phase, total_length(cds))
    return cds, START_CODON in pieces, STOP_CODON in pieces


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
    collector = _Collector(path)
    collector.read(lines)
    transcripts = collector.transcripts()
    transcripts.sort(key=lambda t: (t.chrom, t.start, t.end, t.name, t.strand, t.gene))
    return _with_unique_names(path, transcripts)


def read_annotation(path: Path) -> list[Transcript]:
    """The transcripts of a GTF or GFF3 file, sorted by position, with unique names. May be none."""
    return parse_annotation(path, text_lines(path))


def _coding_features(t: Transcript) -> Iterator[tuple[str, tuple[Interval, ...]]]:
    """In GTF the stop codon lies outside the CDS."""
    length = total_length(t.cds)
    yield "CDS", stretch_of(t.cds, t.strand, 0, length - 3) if t.has_stop_codon else t.cds
    if t.has_start_codon:
        yield "start_codon", stretch_of(t.cds, t.strand, 0, 3)
    if t.has_stop_codon:
        yield "stop_codon", stretch_of(t.cds, t.strand, length - 3, length)


def _gtf_lines(t: Transcript) -> list[tuple[int, str]]:
    """Each line with its start."""
    attributes = {"gene_id": t.gene, "transcript_id": t.name, **t.attributes}
    if NEEDS_ESCAPE.search("".join(map(str, attributes.values()))):
        attributes = {key: str(value).translate(GTF_ESCAPES) for key, value in attributes.items()}
    text = " ".join([f'{key} "{value}";' for key, value in attributes.items()])
    source = f"{t.chrom}\tbayestx\t"
    rest = f"\t.\t{t.strand}\t.\t{text}\n"
    lines = [(t.start, f"{source}transcript\t{t.start + 1}\t{t.end}{rest}")]
    lines += [(start, f"{source}exon\t{start + 1}\t{end}{rest}") for start, end in t.exons]
    if t.cds:
        for kind, parts in _coding_features(t):
            phase = 0
            for start, end in reversed(parts) if t.strand == "-" else parts:
                columns = f"{kind}\t{start + 1}\t{end}\t.\t{t.strand}\t{phase}"
                lines.append((start, f"{source}{columns}\t{text}\n"))
                phase = (phase + start - end) % 3
    return lines


def write_gtf(path: Path, transcripts: Iterable[Transcript], threads: int = 1) -> None:
    """A transcript line for each, and lines for its exons and CDS, all with its attributes.

    Lines are in order of position, as tabix and IGV need, so overlapping transcripts interleave.
    Chromosomes keep the order in which they first come.
    """
    by_chrom: dict[str, list[Transcript]] = defaultdict(list)
    for transcript in transcripts:
        by_chrom[transcript.chrom].append(transcript)
    loci = [locus for members in by_chrom.values() for locus in _overlapping_runs(members)]

    def text_of(number: int) -> str:
        lines = [line for transcript in loci[number] for line in _gtf_lines(transcript)]
        lines.sort(key=itemgetter(0))
        return "".join(map(itemgetter(1), lines))

    numbers = range(len(loci))
    with open(path, "w", encoding="utf-8", newline="\n") as out:
        if threads > 1 and len(loci) >= MANY_LOCI:
            out.writelines(map_on_workers(text_of, numbers, list(map(len, loci)), threads))
        else:
            out.writelines(map(text_of, numbers))


def _overlapping_runs(transcripts: Iterable[Transcript]) -> Iterator[list[Transcript]]:
    run: list[Transcript] = []
    reach = 0
    for transcript in sorted(transcripts, key=lambda t: t.start):
        if run and transcript.start >= reach:
            yield run
            run = []
        run.append(transcript)
        reach = max(reach, transcript.end, transcript.cds[-1][1] if transcript.cds else 0)
    yield run
