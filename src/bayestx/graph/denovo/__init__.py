"""The de novo front end: reads and their k-mer counts in, splicing graphs with fragments out.

Read `build.py` first. It runs these steps, which docs/methods/denovo-graphs.md explains:

1. `reads`, `trimming`, `normalisation`: clean the reads, and thin the deeply covered ones.
2. `contigs/`: grow linear contigs from the reads.
3. `matching`, `clusters`, `bridges`: find the contigs of each gene, by shared sequence and mates.
4. `gluing`, `pruning`, `segments`, `graph_set`: merge each gene's contigs into an acyclic graph.
5. `placing`: align every fragment to its graph.

The outline is BayesDenovo's (Shi et al. 2021), with whole reads in the place of its k-mers.
"""
