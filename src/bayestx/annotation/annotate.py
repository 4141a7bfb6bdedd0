"""Give transcripts their reading frames, proteins and known relatives."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.annotation.comparison.class_codes import CLASS_CODES
from bayestx.annotation.products import PROTEINS, TABLE
from bayestx.annotation.relatives import (
    KnownStarts,
    Relatives,
    find_relatives,
    locus_names,
    mark_repeats,
)
from bayestx.annotation.union import with_known
from bayestx.coding import frames as coding
from bayestx.coding import genetic_code as codes
from bayestx.coding.frames import Prediction, ReadingFrame
from bayestx.core.arrays import offsets_of
from bayestx.core.errors import DataError, UsageError
from bayestx.core.threads import thread_count
from bayestx.core.workers import stream_on_workers
from bayestx.formats.alignments.reference_names import check_shared_names
from bayestx.formats.outputs import SUMMARY_NAME, output_folder, write_summary
from bayestx.formats.sequences.assemblies import Assembly, read_assembly
from bayestx.formats.sequences.fasta import LINE_WIDTH, Genome, Sequences, read_fasta, write_fasta
from bayestx.formats.streams import is_pipe
from bayestx.formats.tables.annotation import write_gtf
from bayestx.formats.tables.delimited import write_table
from bayestx.formats.tables.names import match_names
from bayestx.formats.tables.transcript import Transcript, stretch_of
from bayestx.formats.tables.tx2gene import GeneMap

log = logging.getLogger("bayestx")

OPPOSITE = {"+": "-", "-": "+", ".": "-"}
LARGE_FILE_BYTES = 1 << 24  # such a file takes seconds to parse, which repays a process


def annotate(
    output: Path,
    *,
    transcripts: Path | None = None,
    gtf: Path | None = None,
    genome: Path | None = None,
    reference: Path | None = None,
    genetic_code: int = codes.STANDARD,
    both_strands: bool = False,
    keep_known: bool = False,
    threads: int | None = None,
) -> dict[str, Any]:
    """Write proteins.fa, transcripts.gtf, transcripts.tsv and tx2gene.tsv; returns the summary.

    The sequences are `transcripts`, or come from `gtf` and `genome`. `reference` is a GTF or GFF3
    file of known transcripts, which needs `gtf`, or a FASTA file of them. With `keep_known`, those
    that `gtf` lacks are added. Sequences that come from the genome go to transcripts.fa.
    """
    output = Path(output)
    transcripts, gtf, genome, reference = (
        path and Path(path) for path in (transcripts, gtf, genome, reference)
    )
    source = gtf or transcripts
    if not source:
        raise UsageError("give the transcripts, as --transcripts FA, --gtf GTF or both")
    if genome and not gtf:
        raise UsageError("--genome needs --gtf, to say where on it the transcripts lie")
    if not (transcripts or genome or reference):
        raise UsageError(
            "--gtf alone has nothing to add; give --transcripts, --genome or --reference"
        )
    if keep_known and not (genome and reference):
        raise UsageError("--keep-known needs --gtf, --genome and --reference")
    code = codes.genetic_code(genetic_code)
    threads = thread_count(threads)
    with output_folder(output, [transcripts, gtf, genome, reference]) as folder:
        ours, known = _read_both(source, reference, threads)
        if known and not known.names:
            raise DataError(f"{reference} has no transcripts; give a file that has some")
        if genome and isinstance(ours.members, list) and not transcripts:
            ours = _on_genome(ours, genome)
        if keep_known and known and genome:
            chromosomes = Genome(genome).lengths
            ours = with_known(ours, find_relatives(ours, None, known, threads), chromosomes)
            transcripts = None
        sequences = _sequences_of(ours, transcripts, gtf, genome)
        if sequences and not transcripts:
            headers = (
                f"{name} gene={gene}" for name, gene in zip(ours.names, ours.genes, strict=True)
            )
            write_fasta(
                folder / "transcripts.fa", ((h, sequences[i]) for i, h in enumerate(headers))
            )
        relatives = None
        if known:
            relatives = find_relatives(ours, sequences, known, threads)
            if genome and isinstance(ours.members, list) and not is_pipe(genome):
                mark_repeats(relatives.relations, ours.members, genome)
        prediction = None
        if sequences:
            prediction = _reading_frames(code, ours, sequences, relatives, both_strands, threads)
        frames = prediction.frames if prediction else [None] * len(ours.names)
        names = locus_names(ours.genes, relatives) if relatives else {}
        gene_names = [names.get(g, own) for g, own in zip(ours.genes, ours.gene_names, strict=True)]
        models = [_with_frame(*pair) for pair in zip(_models(ours), frames, strict=True)]
        columns = {
            "transcript": ours.names,
            "gene": ours.genes,
            "gene_name": [name or "NA" for name in gene_names],
            "length": [t.length for t in models],
            "confidence": np.full(len(models), np.nan)
            if ours.confidence is None
            else ours.confidence,
            **_coding_columns(models, prediction, frames, bool(gtf)),
            **_reference_columns(ours.genes, relatives),
        }
        write_table(folder / TABLE, columns, {"coding_probability": ".4f"})
        genes = GeneMap(
            ours.names, ours.genes, gene_names if any(gene_names) else None, ours.confidence
        )
        write_table(folder / "tx2gene.tsv", genes.columns())
        write_gtf(folder / "transcripts.gtf", _labelled(models, columns), threads)
        _write_proteins(folder / PROTEINS, code, sequences, frames, columns)
        facts = _facts(columns, prediction, relatives) | {"genetic_code": genetic_code}
        return write_summary(folder / SUMMARY_NAME, "annotate", facts)


def _read_both(
    source: Path, reference: Path | None, threads: int
) -> tuple[Assembly, Assembly | None]:
    if not reference or reference == source:
        ours = read_assembly(source)
        return ours, ours if reference else None
    paths = [source, reference]
    if all(path.is_file() and path.stat().st_size >= LARGE_FILE_BYTES for path in paths):
        ours, known = stream_on_workers(read_assembly, paths, min(threads, len(paths)), 1)
    else:
        ours, known = map(read_assembly, paths)
    return ours, known


def _on_genome(ours: Assembly, genome: Path) -> Assembly:
    """Without the transcripts on sequences that the genome lacks, such as patches."""
    assert isinstance(ours.members, list)
    lengths = Genome(genome).lengths
    if ours.members:
        check_shared_names(ours.path, dict.fromkeys(t.chrom for t in ours.members), genome, lengths)
    kept = [row for row, t in enumerate(ours.members) if t.chrom in lengths]
    if len(kept) == len(ours.names):
        return ours
    log.warning(
        "left out %d transcripts on sequences that %s lacks", len(ours.names) - len(kept), genome
    )
    columns = {name: getattr(ours, name) for name in ("names", "genes", "members", "gene_names")}
    taken: dict[str, Any] = {name: [own[row] for row in kept] for name, own in columns.items()}
    confidence = None if ours.confidence is None else ours.confidence[kept]
    return replace(ours, confidence=confidence, abundance=None, **taken)


def _sequences_of(
    ours: Assembly, transcripts: Path | None, gtf: Path | None, genome: Path | None
) -> Sequences | None:
    """In the order of `ours`."""
    if isinstance(ours.members, Sequences) == bool(gtf) and (ours.names or not gtf):
        kind, flag = ("FASTA", "--transcripts") if gtf else ("not FASTA", "--gtf")
        raise DataError(f"{ours.path} is {kind}; if it holds transcripts, give it as {flag}")
    if isinstance(ours.members, Sequences):
        return ours.members
    if not ours.names:
        log.warning("%s has no transcripts", ours.path)
        return None
    if transcripts:
        return _in_order(read_fasta(transcripts), transcripts, ours.members, ours.path)
    if not genome:
        return None
    fetch = Genome(genome).fetch
    offsets = offsets_of([t.length for t in ours.members])
    bases = np.empty(offsets[-1], np.uint8)
    for t, start, end in zip(ours.members, offsets[:-1], offsets[1:], strict=True):
        bases[start:end] = t.spliced(fetch)
    return Sequences(ours.names, bases, offsets)


def _in_order(found: Sequences, path: Path, members: list[Transcript], gtf: Path) -> Sequences:
    remedy = "give two files of the same transcripts, or --genome in place of --transcripts"
    rows = match_names([t.name for t in members], found.names)
    lengths = found.lengths.tolist()
    for t, row in zip(members, rows, strict=True):
        if row < 0:
            raise DataError(
                f"{path} lacks {rows.count(-1):,} of the transcripts in {gtf}, such as "
                f"{t.name!r} (it has {found.names[0]!r}); {remedy}"
            )
        if lengths[row] != t.length:
            raise DataError(
                f"{t.name!r} has {lengths[row]:,} bases in {path} and {t.length:,} in {gtf}; "
                f"{remedy}"
            )
    if extra := len(found) - len(rows):
        log.warning("left out %d sequences of %s that %s lacks", extra, path, gtf)
    bases = np.concatenate([found[row] for row in rows])
    return Sequences([t.name for t in members], bases, offsets_of(found.lengths[rows]))


def _models(ours: Assembly) -> list[Transcript]:
    """A sequence with no place on a genome is the one exon of a chromosome named after it."""
    if isinstance(ours.members, list):
        return ours.members
    return [
        Transcript(name, gene, name, "+", ((0, length),))
        for name, gene, length in zip(
            ours.names, ours.genes, ours.members.lengths.tolist(), strict=True
        )
    ]


def _reading_frames(
    code: codes.GeneticCode,
    ours: Assembly,
    sequences: Sequences,
    relatives: Relatives | None,
    both_strands: bool,
    threads: int,
) -> Prediction:
    """A transcript's own CDS comes first, then the reference's start, a sibling's, the model's."""
    placed = ours.members if isinstance(ours.members, list) else []
    may_reverse = np.array([t.strand == "." for t in placed] or [True] * len(sequences))
    prediction = coding.predict_frames(
        code, sequences, ours.genes, may_reverse, both_strands or bool(placed), threads
    )
    known = relatives.known.members if relatives else None
    starts = KnownStarts(known) if isinstance(known, list) else None
    unusable = []
    for number, t in enumerate(placed):
        bases = sequences[number]
        frame = coding.given_frame(code, bases, t) if t.cds else None
        if t.cds and not frame:
            unusable.append(t.name)
        if not frame and starts and relatives:
            places = starts.on(t, relatives.relations[number])
            start = next((at for at in places if coding.is_start(code, bases, at)), None)
            frame = None if start is None else coding.frame_from(code, bases, start, "reference")
        prediction.frames[number] = frame or prediction.frames[number]
    if unusable:
        log.warning(
            "%s: the CDS of %d transcripts, such as %s, is not one stretch of their exons, so it "
            "was sought afresh",
            *(ours.path, len(unusable), unusable[0]),
        )
    coding.share_start_codons(code, sequences, ours.genes, prediction.frames)
    return prediction


def _with_frame(t: Transcript, frame: ReadingFrame | None) -> Transcript:
    """A transcript of unknown strand takes that of its frame."""
    if not frame:
        return t
    strand = OPPOSITE[t.strand] if frame.is_reversed else t.strand.replace(".", "+")
    cds = stretch_of(t.exons, strand, frame.start, frame.end)
    return Transcript(
        t.name, t.gene, t.chrom, strand, t.exons, t.attributes, cds, frame.has_start, frame.has_stop
    )


def _coding_columns(
    models: Sequence[Transcript],
    prediction: Prediction | None,
    frames: Sequence[ReadingFrame | None],
    has_exons: bool,
) -> dict[str, Any]:
    headings = (
        "cds_strand",
        "cds_start",
        "cds_end",
        "protein_length",
        "completeness",
        "cds_source",
        "nmd",
    )

    def row(t: Transcript, frame: ReadingFrame | None) -> tuple[Any, ...]:
        if not frame:
            return ("NA",) * len(headings)
        start, end = frame.on_transcript(t.length)
        decay = "NA"
        if has_exons and frame.has_stop:
            decay = "yes" if coding.invites_decay(t, frame.end) else "no"
        residues = (end - start) // 3 - frame.has_stop
        strand = "-" if frame.is_reversed else "+"
        return strand, start + 1, end, residues, frame.completeness, frame.source, decay

    rows = list(map(row, models, frames))
    probability = prediction.coding_probability if prediction else np.full(len(models), np.nan)
    columns = {name: [cells[at] for cells in rows] for at, name in enumerate(headings)}
    return {"coding_probability": probability, **columns}


def _reference_columns(genes: Sequence[str], relatives: Relatives | None) -> dict[str, list[str]]:
    if not relatives:
        headings = ("class_code", "reference_transcript", "reference_gene", "spans_genes")
        return dict.fromkeys(headings, ["NA"] * len(genes))
    known, relations, spanned = relatives
    return {
        "class_code": [code for code, _ in relations],
        "reference_transcript": [known.names[at] if at >= 0 else "NA" for _, at in relations],
        "reference_gene": [known.genes[at] if at >= 0 else "NA" for _, at in relations],
        "spans_genes": [",".join(spanned.get(gene, ["NA"])) for gene in genes],
    }


def _labelled(models: Sequence[Transcript], columns: dict[str, Any]) -> Iterator[Transcript]:
    """`cmp_ref` and `ref_gene_id` are gffcompare's names."""
    keys = {
        "gene_name": "gene_name",
        "class_code": "class_code",
        "cmp_ref": "reference_transcript",
        "ref_gene_id": "reference_gene",
    }
    for row, t in enumerate(models):
        labels = {
            key: columns[name][row] for key, name in keys.items() if columns[name][row] != "NA"
        }
        if t.length:
            yield replace(t, attributes=t.attributes | labels)


def _write_proteins(
    path: Path,
    code: codes.GeneticCode,
    sequences: Sequences | None,
    frames: Sequence[ReadingFrame | None],
    columns: dict[str, Any],
) -> None:
    with open(path, "w", encoding="utf-8", newline="\n") as out:
        for row, frame in enumerate(frames):
            if frame and sequences:
                letters = coding.protein(code, sequences[row], frame)
                labels = (
                    key
                    for key in ("gene", "gene_name", "completeness")
                    if columns[key][row] != "NA"
                )
                header = " ".join(f"{key}={'_'.join(columns[key][row].split())}" for key in labels)
                lines = [letters[at : at + LINE_WIDTH] for at in range(0, len(letters), LINE_WIDTH)]
                out.write("\n".join([f">{columns['transcript'][row]} {header}", *lines, ""]))


def _facts(
    columns: dict[str, Any], prediction: Prediction | None, relatives: Relatives | None
) -> dict[str, Any]:
    count = len(columns["transcript"])
    facts: dict[str, Any] = {
        "transcripts": count,
        "genes": len(set(columns["gene"])),
        "coding": count - columns["completeness"].count("NA"),
        "complete": columns["completeness"].count("complete"),
        "nmd": columns["nmd"].count("yes"),
        "reversed": columns["cds_strand"].count("-"),
        "class_codes": None,
        "loci_spanning_genes": len(relatives.spanned) if relatives else 0,
    }
    if prediction:
        told = "%(coding)d of %(transcripts)d transcripts code for a protein; %(complete)d complete"
        if columns["nmd"].count("NA") < count:  # without exons, decay cannot be judged
            told += ", and %(nmd)d invite nonsense-mediated decay"
        log.info(told, facts)
    if relatives:
        tally = Counter(columns["class_code"])
        facts["class_codes"] = {code: tally[code] for code in CLASS_CODES}
        log.info(
            "%d of %d transcripts are known ones; %d loci span several known genes",
            *(tally["="], count, len(relatives.spanned)),
        )
    return facts
