import gzip
import random
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import pysam
import pytest
from gffread_oracle import compare_with_gffread

from bayestx.core.errors import DataError
from bayestx.core.sequence import decode, encode
from bayestx.formats.sequences import fasta
from bayestx.formats.sequences.fasta import Genome, gene_in_description, read_fasta, write_fasta
from bayestx.formats.tables.annotation import Transcript, read_annotation, write_gtf
from bayestx.formats.tables.names import match_names
from bayestx.formats.tables.tx2gene import read_gene_map


def saved(folder, content):
    (folder / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "file"


@pytest.mark.parametrize("seed", range(8))
def test_fasta_with_ragged_lines_is_read_and_fetched_exactly(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(fasta, "CHUNK_BYTES", 64)
    monkeypatch.setattr(fasta, "BLOCK_BYTES", 16)
    rng = random.Random(seed)
    truth = {f"c{n}": "".join(rng.choices("ACGTN", k=k)) for n, k in enumerate([900, 0, 1, 333])}
    end, text = rng.choice(["\n", "\r\n"]), rng.choice(["", "\ufeff", "\n"])
    for name, bases in truth.items():
        text += f">{name} a > b {'x' * rng.randrange(99)}{end}"
        while bases:
            width = rng.randrange(100)
            text += rng.choice([str.lower, str.upper])(bases[:width]).replace("N", "Y") + end
            bases = bases[width:]
    data = text.rstrip().encode()
    path = saved(tmp_path, gzip.compress(data) if seed % 2 else data)
    whole, genome = read_fasta(path), Genome(path)
    assert {name: decode(whole[at]) for at, name in enumerate(whole.names)} == truth
    assert genome.lengths == {name: len(bases) for name, bases in truth.items()}
    spans = [
        (name, *sorted(rng.choices(range(len(bases) + 1), k=2)))
        for name, bases in list(truth.items()) * 50
    ]
    with ThreadPoolExecutor(4) as pool:
        fetched = list(pool.map(lambda span: decode(genome.fetch(*span)), spans))
    assert fetched == [truth[name][start:stop] for name, start, stop in spans]
    assert list(tmp_path.iterdir()) == [path]


def test_a_fetch_from_another_genome_is_refused(tmp_path):
    genome = Genome(saved(tmp_path, ">chr1\nACGT\n"))
    with pytest.raises(DataError, match="no sequence '1'.*'chr1'"):
        genome.fetch("1", 0, 1)
    with pytest.raises(DataError, match="has 4 bases"):
        genome.fetch("chr1", 2, 5)


@pytest.mark.parametrize("read", [read_fasta, Genome])
@pytest.mark.parametrize(
    "text, message",
    [
        (">a\nAC\n>a x\nGT\n", "record 2: the name 'a' is used twice"),
        (">a\nAC>b\nGT\n", "not on a line of its own"),
        (">a\nMEEPQ\n", "'E' is not a base"),
        (">\nAC\n", "no readable name"),
        (">a\rAC\r>b\rGT\r", "CR alone"),
        ("@r\nAC\n+\nII\n", "not FASTA"),
        ("", "no sequences"),
    ],
)
def test_broken_fasta_is_refused(tmp_path, read, text, message):
    with pytest.raises(DataError, match=message):
        read(saved(tmp_path, text))


def test_fasta_names_and_genes(tmp_path):
    headers = ["ENST01.2|ENSG05.1|-|X-201|", "gi|12|x", "ENST02.1 cdna gene:ENSG06.3 gene_symbol:Y"]
    write_fasta(tmp_path / "t.fa", [(header, encode("ACGTN" * 50)) for header in headers])
    found = read_fasta(tmp_path / "t.fa")
    assert found.names == ["ENST01.2", "gi|12|x", "ENST02.1"]
    assert list(map(gene_in_description, found.descriptions)) == ["ENSG05.1", None, "ENSG06.3"]
    assert decode(found[2]) == "ACGTN" * 50


E = "ENST00000000001"


@pytest.mark.parametrize(
    "wanted, known, expected",
    [
        ([f"{E}.5|ENSG1|", "x"], ["y", f"{E}.5"], [1, -1]),
        ([f"{E}.5", f"{E}.5_PAR_Y"], [f"{E}.4_PAR_Y", f"{E}.4"], [1, 0]),
        (["a.1", "b.3"], ["b", "a"], [1, 0]),
        (["AT1G1.1", "AT1G1.2", "AT1G2.2"], ["AT1G1.1", "AT1G2.1"], [0, -1, -1]),
        (["g.1", "g.2", f"{E}.2"], [E, "g.2"], [-1, 1, 0]),
        (["gi|1", "gi|2"], ["gi|3"], [-1, -1]),
    ],
)
def test_names_match_across_versions_but_never_across_isoforms(wanted, known, expected):
    assert match_names(wanted, known) == expected


def lines(*rows):
    return "".join("{}\tx\t{}\t{}\t{}\t.\t{}\t.\t{}\n".format(*row.split(" ", 5)) for row in rows)


GTF = lines(
    '1 gene 11 90 - gene_id "G"; transcript_id "";',
    '1 transcript 11 90 - gene_id "G"; transcript_id "T"; note "a; b";',
    '1 exon 51 90 - gene_id "G"; ref_transcript_id "no"; transcript_id "T"; exon_number 1;',
    '1 CDS 55 60 - gene_id "G"; transcript_id "T";',
    '1 exon 11 20 - gene_id "G"; transcript_id "T"; exon_number 2;',
)
ANNOTATIONS = {
    "gtf": "#!genome-build x\n" + GTF,
    "gzip": gzip.compress(GTF.encode()),
    "windows": GTF.replace("\n", "\r\n").encode("utf-16"),
    "unsorted": "".join(reversed(GTF.splitlines(keepends=True))),
    "repeated lines": GTF * 2,
    "exons only, unquoted": lines(
        "1 exon 11 20 - transcript_id T; gene_id G", "1 exon 51 90 - transcript_id T; gene_id G"
    ),
    "coding parts only": lines(
        '1 CDS 51 90 - gene_id "G"; transcript_id "T";',
        '1 CDS 14 20 - gene_id "G"; transcript_id "T";',
        '1 stop_codon 11 13 - gene_id "G"; transcript_id "T";',
    ),
    "ensembl gff3": lines(
        "1 exon 11 20 - Parent=transcript:T",
        "1 exon 51 90 - Parent=transcript:T",
        "1 lnc_RNA 11 90 - ID=transcript:T;Parent=gene:G;transcript_id=T",
        "1 ncRNA_gene 11 90 - ID=gene:G;gene_id=G",
    ),
    "refseq gff3": lines(
        "1 region 1 99 + ID=1:1..99",
        "1 gene 11 90 - ID=gene-G;Name=G",
        "1 mRNA 11 90 - ID=rna-T-2;Parent=gene-G;product=5' %3B x;transcript_id=T",
        "1 exon 51 90 - ID=exon-T-1;Parent=rna-T-2",
        "1 exon 11 20 - ID=exon-T-2;Parent=rna-T-2",
    )
    + "##FASTA\n>1\nACGT\n",
    "tair gff3": lines(
        "1 gene 11 90 - ID=G;Name=G",
        "1 mRNA 11 90 - ID=T;Parent=G",
        "1 protein 55 60 - ID=T-Protein;Name=T;Derives_from=T",
        "1 exon 51 90 - Parent=T",
        "1 CDS 55 60 - Parent=T,T-Protein;",
        "1 exon 11 20 - Parent=T",
    ),
    "tair gff3 without its proteins": lines(
        "1 mRNA 11 90 - ID=T;Parent=G",
        "1 CDS 51 90 - Parent=T,T-Protein;",
        "1 CDS 11 20 - Parent=T,T-Protein;",
    ),
    "wormbase gff3": lines(
        "1 gene 11 90 - ID=Gene:G;Name=G",
        "1 mRNA 11 90 - ID=Transcript:T;Parent=Gene:G",
        "1 exon 11 20 - Parent=Transcript:T",
        "1 exon 51 90 - Parent=Transcript:T",
    ),
    "a gene typed as an RNA": lines(
        "1 RNA 11 90 - ID=gene:G;gene_id=G",
        "1 transcript 11 90 - ID=transcript:T;Parent=gene:G",
        "1 exon 11 20 - Parent=transcript:T",
        "1 exon 51 90 - Parent=transcript:T",
    ),
}


@pytest.mark.parametrize("dialect", ANNOTATIONS)
def test_every_annotation_dialect_gives_the_same_transcript(tmp_path, dialect):
    path = saved(tmp_path, ANNOTATIONS[dialect])
    (t,) = read_annotation(path)
    assert (t.name, t.gene, t.chrom, t.strand) == ("T", "G", "1", "-")
    assert t.exons == ((10, 20), (50, 90))
    assert read_gene_map(path, ["T"], "x").genes == ["G"]


WITHOUT_EXON_LINES = lines(
    "3 CDS 100 399 + ID=P_1;gene=dnaA;locus_tag=P_1",
    "3 tRNA 500 570 + ID=P_2",
    "3 repeat_region 600 700 . note=CRISPR",
    "4 gene 100 900 + ID=g;Name=XIST",
    "4 lnc_RNA 100 900 + ID=long;Parent=g",
    "4 gene 1100 1900 + ID=childless",
    "4 mRNA 7000 7500 + ID=parts;Parent=h",
    "4 five_prime_UTR 7000 7099 + Parent=parts",
    "4 CDS 7100 7300 + Parent=parts",
)


def test_features_without_exon_lines(tmp_path):
    found = read_annotation(saved(tmp_path, WITHOUT_EXON_LINES))
    assert [(t.name, t.gene, t.gene_name, t.exons, t.cds) for t in found] == [
        ("P_1", "P_1", "dnaA", ((99, 399),), ((99, 399),)),
        ("P_2", "P_2", "", ((499, 570),), ()),
        ("long", "g", "XIST", ((99, 900),), ()),
        ("parts", "h", "", ((6999, 7300),), ((7099, 7300),)),
    ]


def test_a_cds_begins_with_a_whole_codon_and_ends_with_the_stop(tmp_path):
    text = GTF.replace("55\t60\t.\t-\t.", "52\t90\t.\t-\t2").replace('"";', '""; gene_name "N";')
    text += lines(
        *(f'1 stop_codon {at} - gene_id "G"; transcript_id "T";' for at in ("51 51", "19 20"))
    )
    (t,) = read_annotation(saved(tmp_path, text))
    assert (t.cds, t.has_start_codon, t.has_stop_codon) == (((18, 20), (50, 88)), False, True)
    assert t.gene_name == "N"


@pytest.mark.parametrize("strand", "+-")
def test_places_on_a_transcript_and_on_the_genome(strand):
    t = Transcript("t", "g", "c", strand, ((2, 5), (9, 10), (14, 20)))
    sites = [site for start, end in t.exons for site in range(start, end)]
    sites = sites[::-1] if strand == "-" else sites
    assert [t.from_genome(site) for site in [*sites, 5]] == [*range(10), None]
    for start, end in combinations(range(11), 2):
        found = [site for part in t.to_genome(start, end) for site in range(*part)]
        assert found == sorted(sites[start:end])


def test_a_written_gtf_is_sorted_and_keeps_the_cds(experiment, tmp_path):
    transcripts = read_annotation(experiment / "annotation.gtf")
    assert sum(t.has_start_codon and t.has_stop_codon for t in transcripts) > len(transcripts) / 2
    write_gtf(tmp_path / "t.gtf", transcripts[::-1])
    assert read_annotation(tmp_path / "t.gtf") == transcripts
    packed = pysam.tabix_index(str(tmp_path / "t.gtf"), preset="gff")  # refuses unsorted lines
    t = transcripts[-1]
    with pysam.TabixFile(packed) as indexed:
        assert any(f'"{t.name}"' in line for line in indexed.fetch(t.chrom, t.start, t.end))


@pytest.mark.external
@pytest.mark.parametrize(
    "text",
    [GTF.partition("\n")[2], WITHOUT_EXON_LINES]
    + [ANNOTATIONS[f"{source} gff3"] for source in ("tair", "wormbase")],
)
def test_gffread_reads_the_same_transcripts(tmp_path, text):
    shared, only_ours, only_theirs = compare_with_gffread(saved(tmp_path, text))
    assert shared and not only_ours and not only_theirs


@pytest.mark.external
def test_gffread_finds_our_reading_frames_whole(experiment, tmp_path):
    genome = shutil.copy(experiment / "genome.fa", tmp_path)
    command = ["gffread", "-C", "-J", "-g", genome, "--table", "@id", experiment / "annotation.gtf"]
    coding = {t.name for t in read_annotation(experiment / "annotation.gtf") if t.cds}
    assert set(subprocess.check_output(command, text=True).split()) == coding


def test_an_exon_of_two_parents(tmp_path):
    text = lines(
        "2L mRNA 1 9 + ID=a;Parent=g",
        "2L mRNA 1 30 + ID=b%2C1;Parent=g",
        "2L exon 1 9 + Parent=a,b%2C1",
        "2L exon 21 30 + Parent=b%2C1",
    )
    found = [(t.name, t.gene, t.exons) for t in read_annotation(saved(tmp_path, text))]
    assert found == [("a", "g", ((0, 9),)), ("b,1", "g", ((0, 9), (20, 30)))]


def test_one_identifier_on_two_chromosomes_gives_two_transcripts(tmp_path, caplog):
    text = lines(*(f'{chrom} exon 1 9 + gene_id "G"; transcript_id "T";' for chrom in "YX"))
    found = read_annotation(saved(tmp_path, text))
    assert [(t.name, t.chrom) for t in found] == [("T", "X"), ("T_2", "Y")]
    assert "reuse an identifier" in caplog.text


def test_gtf_round_trip(tmp_path):
    transcripts = [Transcript("001", "a b", "c", ".", ((0, 5), (9, 12)), {"confidence": "0.5"})]
    write_gtf(tmp_path / "t.gtf", transcripts)
    assert read_annotation(tmp_path / "t.gtf") == transcripts


@pytest.mark.parametrize(
    "text, message",
    [
        ("chr1\t0\t9\tname\n", "line 1.*not GTF or GFF3"),
        (">chr1\nACGT\n", "line 1.*not GTF or GFF3"),
        (GTF + lines('1 exon 9 5 + transcript_id "T";'), "line 6: exon from 9 to 5"),
        (lines('1 exon 0 5 + transcript_id "T";'), "count from 1"),
        (lines('1 exon 1 5 + gene_id "G";'), "belongs to no transcript"),
        (GTF[: GTF.rindex('"T') + 2], "line 5.*cut short"),
    ],
)
def test_broken_annotations_are_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_annotation(saved(tmp_path, text))
