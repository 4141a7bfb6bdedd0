"""Our reading of annotations beside gffread's: python tests/support/gffread_oracle.py FILE…"""

import re
import subprocess
import sys
from pathlib import Path

from bayestx.formats.streams import text_lines
from bayestx.formats.tables.annotation import GFF3_ID_PREFIX, read_annotation


def _intervals(text):
    return tuple((int(start) - 1, int(end)) for start, end in re.findall(r"(\d+)-(\d+)", text))


def _stop_site(strand, cds):
    """The other end differs where we drop a partial codon."""
    return cds and (cds[0][0] if strand == "-" else cds[-1][1])


def compare_with_gffread(path):
    """The transcripts that both read alike, those that only we do, and those that only it does."""
    command = ["gffread", "--table", "@id,@geneid,@chr,@strand,@exons,@cds"]
    table = subprocess.check_output(command, input="".join(text_lines(path)), text=True)
    theirs = set()
    for line in table.splitlines():
        name, gene, chrom, strand, exons, cds = line.split("\t")
        names = (GFF3_ID_PREFIX.sub("", each) for each in (name, name if gene == "." else gene))
        theirs.add((*names, chrom, strand, _intervals(exons), _stop_site(strand, _intervals(cds))))
    ours = {
        (t.name, t.gene, t.chrom, t.strand, t.exons, _stop_site(t.strand, t.cds))
        for t in read_annotation(path)
    }
    return ours & theirs, ours - theirs, theirs - ours


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        shared, *differing = compare_with_gffread(Path(argument))
        examples = [f"{len(side)} {sorted(row[0] for row in side)[:3]}" for side in differing]
        print(f"{argument}: {len(shared)} alike; only ours {examples[0]}; only its {examples[1]}")
