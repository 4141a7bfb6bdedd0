"""Compile every kernel ahead of its first use, by running each command on a tiny simulation."""

import argparse
import logging
import os
import shlex
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from bayestx.cli.main import command_parser
from bayestx.cli.options import add_common
from bayestx.core.errors import BayestxError

# Rounds of chains of jobs. A round's chains run at once, and share few kernels.
# A test fails if any kernel is reached by no job.
ROUNDS = (
    ("simulate -o . --genes 24 --pairs 12000 --replicates 2 --long-reads 300",),
    (
        """buildgraph --samples alignments.csv --genome genome.fa --guide annotation.gtf -o guided
        enumerate guided -o guided.candidates
        sample guided.candidates -o guided.assembly
        sample guided.candidates -o intapt --model intapt
        buildgraph --bam A1.bam -o no-genome
        buildgraph --samples hybrid_alignments.csv --genome genome.fa -o hybrid
        enumerate hybrid -o hybrid.candidates
        sample hybrid.candidates -o hybrid.assembly
        buildgraph --bam A1.long.bam -o long.graphs
        enumerate long.graphs -o long.candidates""",
        """kmerize -1 A1_1.fq.gz -2 A1_2.fq.gz -o kmers
        buildgraph -1 A1_1.fq.gz -2 A1_2.fq.gz --kmers kmers -o denovo
        kmerize -U B1_1.fq.gz --strandedness none -o single.kmers
        buildgraph -U B1_1.fq.gz --strandedness none --kmers single.kmers -o single""",
        """quantify --transcripts transcripts.fa --samples samples.csv -o quant --draws 10
        quantify --transcripts transcripts.fa --bam A1.bam --genome genome.fa -o bam
        quantify --transcripts transcripts.fa -U B1_1.fq.gz --decoys genome.fa -o single.quant
        quantify --transcripts one.fa --bam one.sam --method gibbs -o sam
        diffexpr --samples samples.csv --quant quant --tx2gene tx2gene.tsv -o diffexpr
        diffexpr --samples samples.csv --quant quant --model bitseq -o bitseq
        quantify --transcripts transcripts.fa --bam A1.long.bam --genome genome.fa -o long
        events --samples samples.csv --quant quant --transcripts transcripts.fa -o events""",
    ),
    (
        """enumerate denovo -o denovo.candidates
        enumerate single -o single.candidates
        sample denovo.candidates -o assembly
        sample single.candidates -o single.assembly
        sample denovo.candidates -o sparseiso --model sparseiso
        evaluate assembly assembly/transcripts.fa --reference transcripts.fa -o scores""",
        """sample guided.candidates -o bayesembler --model bayesembler
        annotate --gtf intapt/transcripts.gtf --genome genome.fa --reference annotation.gtf -o known
        annotate --transcripts transcripts.fa --reference transcripts.fa -o matched""",
    ),
)
BASES = "GATTACACCGT" * 5
# The simulator aligns only to the genome.
TRANSCRIPT_ALIGNMENT = {
    "one.fa": f">t\n{BASES * 10}\n",
    "one.sam": f"@SQ\tSN:t\tLN:550\nr\t0\tt\t1\t60\t55M\t*\t0\t0\t={BASES[1:]}\t*\n",
}

log = logging.getLogger("bayestx")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--portable",
        action="store_true",
        help="store the kernels in the installation, for all its users and for most CPUs; "
        "this suits an image or a cluster",
    )
    add_common(parser)


def _bake(args: argparse.Namespace) -> None:
    from bayestx.core.kernel_cache import BAKED, portable_cpus

    BAKED.mkdir(exist_ok=True)
    tempfile.TemporaryFile(dir=BAKED).close()
    # numba fixes its target when it loads, so another process must do the work.
    target = {"NUMBA_CPU_NAME": portable_cpus()[0], "NUMBA_CPU_FEATURES": ""}
    flags = ["--quiet"] * args.quiet + ["--debug"] * args.debug
    flags += ["--threads", str(args.threads)] if args.threads else []
    command = [sys.executable, "-P", "-m", "bayestx", "compile", *flags]
    if subprocess.run(
        command, env={**os.environ, **target, "BAYESTX_CACHE": str(BAKED)}
    ).returncode:
        raise BayestxError("the kernels were not all compiled; see the message above")


def _run_chain(chain: str) -> str:
    """Returns the commands' names."""
    jobs = [shlex.split(line) for line in chain.splitlines()]
    for command, *arguments in jobs:
        parsed = command_parser(command).parse_args(arguments)
        parsed.execute(parsed)
    return ", ".join(dict.fromkeys(job[0] for job in jobs))


def execute(args: argparse.Namespace) -> None:
    from bayestx.core.kernel_cache import cache_folder
    from bayestx.core.threads import thread_count
    from bayestx.core.workers import stream_on_workers

    if args.portable:
        return _bake(args)
    if not (folder := cache_folder()):
        raise BayestxError("no cache folder can be written; set BAYESTX_CACHE to one that can")
    log.info("compiling into %s; from nothing, this takes a few minutes", folder)
    level = log.level
    with tempfile.TemporaryDirectory(prefix="bayestx-") as scratch, chdir(scratch):
        for name, text in TRANSCRIPT_ALIGNMENT.items():
            Path(name).write_text(text)
        for number, chains in enumerate(ROUNDS, 1):
            workers = min(thread_count(args.threads), len(chains))
            log.setLevel(logging.ERROR)
            try:
                done = list(stream_on_workers(_run_chain, chains, workers, len(chains)))
            finally:
                log.setLevel(level)
            log.info("%d of %d done: %s", number, len(ROUNDS), ", ".join(done))
