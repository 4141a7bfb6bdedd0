"""FASTA and FASTQ files in, bases as codes out.

Read `reads.py` first for batches of reads, and `fasta.py` for transcripts and genomes.
"""
