"""What a sample's first reads show: how introns are written, strandedness, real splice sites."""

import logging
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Int8s, Int64s
from bayestx.formats.alignments.reader import BATCH_BYTES, AlignmentFile, Alignments
from bayestx.formats.alignments.reference_names import check_aligned_to_genome
from bayestx.graph.guided import consensus, splice_sites
from bayestx.graph.guided import junctions as judge
from bayestx.graph.guided.fragments import Fragments, FragmentStream, join_fragments
from bayestx.graph.guided.references import renumbered_batches
from bayestx.graph.guided.splice_sites import Reference

log = logging.getLogger("bayestx")

ENOUGH_SPLICED_READS = 10_000
ENOUGH_EXAMPLES = 600  # of real introns; more would hardly change a weight matrix
MOST_READS = 1_000_000  # stop looking for spliced reads in a library that has few
PILOT_CAP = 64  # fragments of a window; deep genes need not be read whole
READS_PER_JUNCTION = 20  # no junction votes with more, or one deep gene would decide
FEWEST_VOTES = 20  # a fair coin gives a lopsided result too often in fewer throws
STRANDED_SHARE = 0.85  # stranded kits reach 0.95 or more; unstranded libraries stay near 0.5
# With no strand to go by, a junction's reads can only agree with each other. By chance, three
# quarters of this many do.
AGREEING_READS = 6
AGREEING_SHARE = 0.93
# Reads taken back out of an alignment may all have been turned one way, and then agree too. Genes
# lie on both strands, so the mean strand of this many junctions is never so far from zero.
MANY_JUNCTIONS, ONE_SIDED = 300, 0.9
MOST_WRONG_TAGS = 0.2  # of the junctions; an aligner that knows the motif gets none wrong
SHORTEST_INTRON = 20  # as HISAT2 has it; a shorter D is a deletion in any file
UNORIENTED = "stranded"  # in one direction or the other


class Protocol(NamedTuple):
    strandedness: str  # rf, fr, none or UNORIENTED
    tag_sign: int  # -1 if the aligner's strand tags are reversed
    motifs_known: bool  # whether a junction without a strand has a non-canonical motif
    example_introns: Int64s  # [examples, 2], surely real; none without a genome
    example_sites: Bytes  # [examples, 2, 2 * FLANK]
    paired: bool


class FirstReads(NamedTuple):
    junctions: Int64s  # from `tally_junctions`
    exonic: dict[int, int]  # from `consensus.Poll`; empty with a genome
    paired: bool


def _well_supported(table: Int64s) -> Int64s:
    sure = (table[:, judge.UNIQUE_READS] >= 2) & (table[:, judge.READ_STARTS] >= 2)
    return np.flatnonzero(sure & (table[:, judge.LONGEST_ANCHOR] >= judge.DOUBTFUL_ANCHOR))


def _first_fragments(batches: Iterator[Alignments], examples: int) -> tuple[Fragments, Int64s]:
    """With enough spliced reads and `examples`; and their junctions."""
    parts: list[Fragments] = []
    spliced = 0
    enough = ENOUGH_SPLICED_READS
    stream = FragmentStream(batches, 0, PILOT_CAP)
    while True:
        parts.append(stream.advance())
        spliced += int((np.diff(parts[-1].offsets) > 1).sum())
        last = stream.finished or stream.fates.sum() >= MOST_READS
        if last or spliced >= enough:
            fragments = join_fragments(parts)
            table = judge.tally_junctions(fragments)[0]
            if last or len(_well_supported(table)) >= examples:
                return fragments, table
            enough = 3 * spliced // 2


def _pilot(file: AlignmentFile, reference: Reference, examples: int) -> FirstReads:
    poll = consensus.Poll()
    polled = not reference.genome
    with closing(renumbered_batches(file, reference.names, BATCH_BYTES, packed=polled)) as source:
        batches = map(poll.count, source) if polled else source
        fragments, table = _first_fragments(batches, 0 if polled else examples)
        while polled and len(table) and poll.is_open and next(batches, None) is not None:
            pass
    paired = bool((fragments.offsets[1::2] < fragments.offsets[2::2]).any())
    return FirstReads(table, poll.strands, paired)


def read_first(file: AlignmentFile, reference: Reference, examples: int) -> FirstReads:
    """With a genome, reading goes on until there are as many `examples` of real introns."""
    first = _pilot(file, reference, examples)
    return first if len(first.junctions) else _introns_among_deletions(file, reference, examples)


def learn_protocol(
    file: AlignmentFile, reference: Reference, stated: str, first: FirstReads
) -> Protocol:
    """The strandedness is what was `stated`, unless that is auto."""
    table, exonic, paired = first
    lengths = dict(zip(file.references, file.lengths, strict=True))
    check_aligned_to_genome(file.path, lengths, len(table) > 0)
    tags = np.sign(table[:, judge.TAG_VOTES]).astype(np.int8)
    introns = np.empty((0, 2), np.int64)
    sites = np.empty((0, 2, 2 * splice_sites.FLANK), np.uint8)
    tag_sign = 1
    if reference.genome:
        flanks = reference.flanks(table[:, :2])
        strands = judge.stated_strands(table, flanks, reference)
        _check_tags(file, tags, strands)
        sure = _well_supported(table)
        sure = sure[strands[sure] != 0]
        introns = table[sure, :2]
        sites = splice_sites.on_own_strand(flanks[sure], strands[sure])
    else:
        if consensus.direction(exonic, table[:, judge.START], tags) < 0:
            log.warning(
                "%s: the strand tags (XS) are the reverse of what the bases beside the introns "
                "show, and are read reversed; check the aligner's strandedness, or give --genome",
                file.path,
            )
            tag_sign = -1
            table[:, judge.TAG_VOTES] *= -1
        strands = judge.stated_strands(table, None, reference)
    strandedness = _strandedness(file, table, strands, exonic, stated)
    motifs_known = bool(reference.genome or tags.any())
    return Protocol(strandedness, tag_sign, motifs_known, introns, sites, paired)


def _introns_among_deletions(
    file: AlignmentFile, reference: Reference, examples: int
) -> FirstReads:
    """For a file with no N in its CIGARs. If it has introns as D, it is set to read them."""
    file.intron_deletions = SHORTEST_INTRON
    first = _pilot(file, reference, examples)
    if len(first.junctions):
        log.warning(
            "%s has no spliced alignment, so its deletions of %d bases or more are read as "
            "introns, which is how BBMap writes them",
            *(file.path, SHORTEST_INTRON),
        )
    else:
        file.intron_deletions = None
    return first


def _check_tags(file: AlignmentFile, tags: Int8s, motifs: Int8s) -> None:
    wrong, compared = np.count_nonzero(tags * motifs < 0), np.count_nonzero(tags * motifs)
    if wrong > MOST_WRONG_TAGS * compared:
        log.warning(
            "%s: the strand tags (XS) contradict the splice motifs at %d of %d junctions, and the "
            "motifs are used; check the strandedness that the aligner was given",
            *(file.path, wrong, compared),
        )


def _reads_agree(table: Int64s) -> bool:
    """Whether the reads of each junction lie on one strand, as only a stranded library's do."""
    deep = table[table[:, judge.READS] >= AGREEING_READS]
    votes = np.minimum(deep[:, judge.READS], READS_PER_JUNCTION)
    majority = 0.5 + 0.5 * np.abs(deep[:, judge.SENSE_VOTES]) / deep[:, judge.READS]
    return bool(
        votes.sum() >= FEWEST_VOTES and np.average(majority, weights=votes) > AGREEING_SHARE
    )


def _observed(table: Int64s, strands: Int8s, exonic: dict[int, int]) -> tuple[str | None, str]:
    """The strandedness that the reads show, if any, and the evidence in words."""
    reads, sense_votes = table[:, judge.READS], table[:, judge.SENSE_VOTES]
    votes = np.minimum(reads, READS_PER_JUNCTION) * (strands != 0)
    if votes.sum() >= FEWEST_VOTES:
        sense = 0.5 + 0.5 * np.average(strands * sense_votes / reads, weights=votes)
        found = "fr" if sense > STRANDED_SHARE else "rf" if sense < 1 - STRANDED_SHARE else "none"
        junctions = np.count_nonzero(votes)
        return found, f"read 1 is sense in {sense:.1%} of reads over {junctions:,} junctions"
    if not _reads_agree(table):
        return None, ""
    read_strands = np.sign(sense_votes).astype(np.int8)
    sign = consensus.direction(exonic, table[:, judge.START], read_strands)
    if not sign and len(table) >= MANY_JUNCTIONS and abs(read_strands.mean()) > ONE_SIDED:
        return "none", "first reads lie on one strand of the genome, whatever the gene"
    evidence = "each junction's reads agree, and the bases beside the introns give the direction"
    return {1: "fr", -1: "rf", 0: UNORIENTED}[sign], evidence


def _strandedness(
    file: AlignmentFile, table: Int64s, strands: Int8s, exonic: dict[int, int], stated: str
) -> str:
    found, evidence = _observed(table, strands, exonic)
    if found is None or found == UNORIENTED:
        if stated != "auto":
            return stated
        if found is None:
            log.warning(
                "%s: the reads do not show a strandedness, so it is taken as none; give "
                "--strandedness, or --genome for the splice motifs",
                file.path,
            )
            return "none"
        log.warning(
            "%s is stranded, but nothing shows in which direction, so the strands are assembled "
            "apart and written as '.'; give --strandedness rf (dUTP) or fr, or --genome",
            file.path,
        )
        return UNORIENTED
    if stated in ("auto", found):
        log.info("%s: strandedness %s (%s)", file.path, found, evidence)
        return found
    log.warning(
        "%s: STRANDEDNESS IS STATED AS %s BUT THE READS SAY %s (%s); using %s as stated",
        *(file.path, stated, found, evidence, stated),
    )
    return stated
