"""Matching one file's transcript names to another's, across GENCODE's bars and version suffixes."""

import re
from collections import Counter
from collections.abc import Sequence

SUFFIX = re.compile(r"\.\d+(_\d+)?(?=(_PAR_Y)?$)")
# Ensembl, RefSeq and UCSC accessions, whose suffix is always a version.
ACCESSION = re.compile(r"ENS[A-Z]*\d{11}|[NX][MR]_\d+|uc\d{3}[a-z]{3}")


def name_stem(name: str) -> str:
    """A name without what follows a bar, and without its version."""
    return SUFFIX.sub("", name.partition("|")[0])


def match_names(wanted: Sequence[str], known: Sequence[str]) -> list[int]:
    """For each wanted name, its index in `known`, or -1.

    A name with no exact match is tried without what follows a bar, then without its version.
    In `AT1G01010.2` or `MSTRG.7.2` the suffix is an isoform, so outside the public accessions
    a suffix is dropped only if it tells no two names of either list apart.
    """
    index = {name: at for at, name in enumerate(known)}
    found = [index.get(name, -1) for name in wanted]
    if -1 not in found:
        return found
    unbarred = [[name.partition("|")[0] for name in names] for names in (wanted, known)]
    stems = [[SUFFIX.sub("", name) for name in names] for names in unbarred]
    if any(len(set(names)) < len(names) for names in stems):
        stems = [
            [stem if ACCESSION.match(stem) else name for name, stem in zip(*both, strict=True)]
            for both in zip(unbarred, stems, strict=True)
        ]
    for ours, theirs in (unbarred, stems):
        our_uses, their_uses = Counter(ours), Counter(theirs)
        index = {key: at for at, key in enumerate(theirs) if their_uses[key] == our_uses[key] == 1}
        found = [at if at >= 0 else index.get(key, -1) for at, key in zip(found, ours, strict=True)]
    return found
