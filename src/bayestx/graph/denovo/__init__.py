"""Splicing graphs from reads alone: grow contigs, glue them where they overlap, place the reads."""
