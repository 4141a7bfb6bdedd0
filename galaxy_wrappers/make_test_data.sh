#!/bin/sh
# Fill test-data/ with a small simulation and each stage's output, from the installed bayestx.
set -eu
cd "$(dirname "$0")"
rm -rf test-data
bayestx simulate -o test-data --genes 8 --pairs 1500 --replicates 2 --changed 0.4 --quiet
cd test-data
bayestx kmerize -1 A1_1.fq.gz -2 A1_2.fq.gz -o A1.kmers --quiet
bayestx buildgraph --samples alignments.csv --genome genome.fa -o guided.graphs --quiet
bayestx enumerate guided.graphs -o guided.candidates --quiet
bayestx sample guided.candidates -o assembly --quiet
bayestx quantify --transcripts transcripts.fa --samples samples.csv --draws 20 -o quant --quiet
bayestx diffexpr --samples samples.csv --quant quant -o diffexpr --quiet
for sample in A1 A2 B1 B2; do tar -C quant/$sample -cf $sample.tar .; done
mv assembly/transcripts.gtf assembly.gtf
mv diffexpr/transcripts.tsv calls.tsv
for sample in A1 A2 B1 B2; do cut -f 5 quant/$sample/quant.sf | sed "1s/.*/$sample/" >$sample.counts; done
cut -f 1 quant/A1/quant.sf | paste - ./*.counts >counts.tsv
rm -r ./*.counts assembly quant diffexpr ./*.json ./*.bai ./*.csv

printf '%s\t%s\n' sample condition A1 A A2 A B1 B B2 B >conditions.tsv
awkward="it's \"B\" \$1"
printf '%s\t%s\t%s\n' sample condition 'the batch' \
    A1.tar A x A2.tar A y B1.tar "$awkward" x B2.tar "$awkward" y >archives.tsv
