"""An assembly together with the known transcripts that it lacks."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayestx.annotation.comparison.class_codes import SAME_GENE
from bayestx.annotation.relatives import Relatives
from bayestx.formats.sequences.assemblies import Assembly

log = logging.getLogger("bayestx")


def with_known(ours: Assembly, relatives: Relatives, chromosomes: Collection[str]) -> Assembly:
    """A known transcript joins the assembled locus that has most transcripts of its gene."""
    known = relatives.known
    assert isinstance(ours.members, list) and isinstance(known.members, list)
    loci: dict[str, Counter[str]] = defaultdict(Counter)
    for gene, (code, number) in zip(ours.genes, relatives.relations, strict=True):
        if code in SAME_GENE:
            loci[known.genes[number]][gene] += 1
    assembled = {known.names[number] for code, number in relatives.relations if code == "="}
    assembled.update(ours.names)
    lacking = [t for t in known.members if t.name not in assembled]
    added = [
        replace(t, gene=loci[t.gene].most_common(1)[0][0]) if t.gene in loci else t
        for t in lacking
        if t.chrom in chromosomes
    ]
    if left_out := len(lacking) - len(added):
        log.warning("left out %d known transcripts on sequences that the genome lacks", left_out)
    log.info("kept %d known transcripts beside the %d assembled", len(added), len(ours.names))
    unknown = np.full(len(added), np.nan)
    return replace(
        ours,
        names=ours.names + [t.name for t in added],
        genes=ours.genes + [t.gene for t in added],
        confidence=None if ours.confidence is None else np.append(ours.confidence, unknown),
        abundance=None,
        members=ours.members + added,
        gene_names=ours.gene_names + [t.gene_name for t in added],
    )
