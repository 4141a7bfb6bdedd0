"""Reads as text, for the tests of k-mers and de novo graphs."""


def other_strand(text):
    return text[::-1].translate(str.maketrans("ACGT", "TGCA"))


def write_reads(path, reads):
    path.write_text("".join(f">r{i}\n{read}\n" for i, read in enumerate(reads)))
    return str(path)
