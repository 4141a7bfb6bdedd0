"""Find the stage that lost each true transcript, and what each false one really is.

Takes the .candidates file and GTF of a guided assembly of a simulated experiment, whose folder
holds annotation.gtf and truth.tsv. Transcripts are compared by intron chain.
"""

import argparse
from collections import Counter, defaultdict
from pathlib import Path

from bayestx.formats.stored.candidates import CandidateReader
from bayestx.formats.tables.annotation import read_annotation
from bayestx.formats.tables.truth import read_truth

FINDABLE = 20  # fragments that a transcript needs to count toward recall


def introns_of(graph, pairs):
    starts, ends = graph.starts.tolist(), (graph.starts + graph.lengths).tolist()
    return tuple((ends[a], starts[b]) for a, b in pairs if ends[a] != starts[b])


def read_candidates(path):
    """Each intron's graph, and the candidates' chains."""
    graph_of, chains = {}, set()
    with CandidateReader(path) as reader:
        for found in map(reader.candidates, reader):
            graph = found.graph
            for intron in introns_of(graph, graph.edges.tolist()):
                graph_of[graph.chrom, intron] = graph
            for row in map(found.paths.row, range(1, found.paths.size)):
                chains.add((graph.chrom, introns_of(graph, zip(row, row[1:], strict=False))))
    return graph_of, chains


def has_exon(graph, start, end):
    inside = (graph.starts >= start) & (graph.starts < end)
    return graph.lengths[inside].sum() == end - start


def stage_that_lost(transcript, graph_of, chains):
    introns = transcript.introns
    graphs = [graph_of.get((transcript.chrom, intron)) for intron in introns]
    if any(graph is None for graph in graphs):
        return "graph: a junction is missing"
    if not all(has_exon(graphs[0], *exon) for exon in transcript.exons[1:-1]):
        return "graph: an exon has a hole"
    if (transcript.chrom, introns) not in chains:
        return "candidates: never proposed, or rejected"
    return "inference: confidence too low"


def contains(chain, part):
    return any(chain[at : at + len(part)] == part for at in range(len(chain)))


def kind_of_error(transcript, holders, missed):
    chain = transcript.introns
    owners = [holders[transcript.chrom, intron] for intron in chain]
    if not all(owners):
        return "has a false junction"
    related = {true for own in owners for true in own}
    longer = [true for true in related if contains(true, chain)]
    if longer:
        return "part of a missed transcript" if missed & set(longer) else "part of a found one"
    if any(contains(chain, true) for true in related & missed):
        return "extends a missed transcript"
    return "true junctions, wrongly combined"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", type=Path)
    parser.add_argument("candidates", type=Path)
    parser.add_argument("gtf", type=Path)
    parser.add_argument("--samples", nargs="+", default=["A1"])
    parser.add_argument("--list", action="store_true", help="print every error")
    args = parser.parse_args()
    truth = read_truth(args.experiment / "truth.tsv")
    counts = dict(zip(truth.transcripts, truth.total(args.samples), strict=True))
    annotation = read_annotation(args.experiment / "annotation.gtf")
    expressed = [t for t in annotation if t.introns and counts[t.name] > 0]
    predicted = [t for t in read_annotation(args.gtf) if t.introns]
    reported = {(t.chrom, t.introns) for t in predicted}
    valid = {(t.chrom, t.introns) for t in expressed}
    missed = {t.introns for t in expressed if (t.chrom, t.introns) not in reported}
    holders = defaultdict(list)
    for transcript in expressed:
        for intron in transcript.introns:
            holders[transcript.chrom, intron].append(transcript.introns)
    graph_of, chains = read_candidates(args.candidates)
    errors = [
        (f"missed\t{stage_that_lost(t, graph_of, chains)}", t, counts[t.name])
        for t in expressed
        if t.introns in missed and counts[t.name] >= FINDABLE
    ] + [
        (f"false\t{kind_of_error(t, holders, missed)}", t, t.attributes["expected_count"])
        for t in predicted
        if (t.chrom, t.introns) not in valid
    ]
    for kind, t, count in errors if args.list else ():
        print(kind, t.name, f"{t.chrom}:{t.start}-{t.end}", count, sep="\t")
    for kind, count in sorted(Counter(kind for kind, _, _ in errors).items()):
        print(count, kind, sep="\t")


if __name__ == "__main__":
    main()
