"""Small transcriptomes and reads whose origin is known, for the tests of quantify."""

import json

import numpy as np

from bayestx.cli.main import main
from bayestx.formats.stored.quant_folder import read_quantification

COMPLEMENT = str.maketrans("ACGT", "TGCA")


def random_bases(rng, length):
    return "".join(rng.choice(list("ACGT"), length))


def reverse_complement(text):
    return text.translate(COMPLEMENT)[::-1]


def substituted(text, *places):
    bases = list(text)
    for at in places:
        bases[at] = bases[at].translate(COMPLEMENT)
    return "".join(bases)


def fragments_of(rng, sequence, count, mean=200):
    spans = rng.normal(mean, 15, count).astype(int)
    starts = rng.integers(len(sequence) - spans + 1)
    return [sequence[start : start + span] for start, span in zip(starts, spans, strict=True)]


def write_fasta(path, sequences):
    path.write_text("".join(f">{name}\n{bases}\n" for name, bases in sequences.items()))
    return path


def write_pairs(folder, fragments, length=60):
    """As dUTP reads, with the arguments that name them."""
    mates = [reverse_complement(f)[:length] for f in fragments], [f[:length] for f in fragments]
    for number, reads in enumerate(mates, 1):
        records = (f"@r{i}\n{read}\n+\n{'I' * len(read)}\n" for i, read in enumerate(reads))
        (folder / f"reads_{number}.fq").write_text("".join(records))
    return ["-1", folder / "reads_1.fq", "-2", folder / "reads_2.fq"]


def run(*arguments):
    return main(["quantify", "--quiet", *map(str, arguments)])


def quantified(output, transcripts, *arguments):
    """The table and the summary of a run that must succeed."""
    assert run("--transcripts", transcripts, "-o", output, *arguments) == 0
    summary = json.loads((output / "summary.json").read_text())
    table = read_quantification(output)
    accounted = summary["assigned"] + sum(summary["dropped"].values())
    assert np.isclose(accounted, summary["fragments"])
    assert np.isclose(table.counts.sum(), summary["assigned"], atol=0.1)
    return table, summary


def files_under(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}
