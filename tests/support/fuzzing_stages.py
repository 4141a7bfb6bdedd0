"""Feeds each stage intermediate files whose checksums are true but whose contents are not.

    NUMBA_BOUNDSCHECK=1 python tests/support/fuzzing_stages.py FOLDER EXAMPLES

A stage must finish or refuse the file. This compiles every kernel again, so it is not a quick test.
"""

import copy
import faulthandler
import logging
import random
import sys
import traceback
from pathlib import Path

import numba
import numpy as np

from bayestx.cli.main import main
from bayestx.core.errors import BayestxError
from bayestx.formats.stored import records

SECONDS_TO_CALL_A_HANG = 900  # the first example waits for the compiler
READS = "-1 {0}/sim/A1_1.fq.gz -2 {0}/sim/A1_2.fq.gz"
TRANSCRIPTS = "--transcripts {0}/sim/transcripts.fa"
# The file's name, the command that makes it, and the one that reads it from {1}.
STAGES = [
    ("kmers", f"kmerize {READS} -o {{1}}", f"buildgraph {READS} --kmers {{1}}"),
    ("de-novo", f"buildgraph {READS} --kmers {{0}}/kmers -o {{1}}", "enumerate {1}"),
    (
        "guided",
        "buildgraph --bam {0}/sim/A1.bam {0}/sim/B1.bam --genome {0}/sim/genome.fa "
        "--guide {0}/sim/annotation.gtf -o {1}",
        "enumerate {1}",
    ),
    ("candidates", "enumerate {0}/guided -o {1}", "sample {1}"),
    (
        "index",
        f"quantify {TRANSCRIPTS} --index {{1}}",
        f"quantify {TRANSCRIPTS} {READS} --index {{1}}",
    ),
]
ODD_FACTS = [None, -1, 0, 1, 10**12, 0.5, "", "x", [], [None], {}]


def changed_array(array, rng):
    way = rng.randrange(10)
    if way < 4 or not array.size:
        shapes = [array[:-1], array[:0], array[None], array.astype(rng.choice(["i1", "f4", "u8"]))]
        return rng.choice([*shapes, array[::-1]])
    if array.dtype.kind == "f":
        values = [0, -1, 1e30, np.nan, np.inf]
    elif array.dtype.kind == "b":
        values = [False, True]
    else:
        limits = np.iinfo(array.dtype)
        values = [
            0,
            limits.min,
            limits.max,
            max(-1, limits.min),
            min(int(array.max()) + 1, limits.max),
        ]
    array = array.copy()
    array.flat[rng.randrange(array.size)] = rng.choice(values)
    return array


def change(record, rng):
    """Change one fact or array, and say which."""
    items, name = rng.choice([(d, name) for d in (record.facts, record.arrays) for name in d])
    if rng.random() < 0.05:
        del items[name]
    else:
        items[name] = (
            rng.choice(ODD_FACTS) if items is record.facts else changed_array(items[name], rng)
        )
    return name


def read_parts(path):
    _, kind, version = records.PREAMBLE.unpack_from(path.read_bytes())
    kind = kind.rstrip(b"\0").decode()
    with records.RecordReader(path, kind, version, "") as reader:
        return kind, version, [records.Record(reader.header), *reader, reader.trailer]


def write_parts(path, kind, version, parts):
    with open(path, "wb") as out:
        writer = records.RecordWriter(out, kind, version, parts[0].facts)
        for record in parts[1:-1]:
            writer.write(records.pack_record(record, compress=False))
        writer.finish(parts[-1])


def fuzz(folder, examples, only=()):
    assert numba.config.BOUNDSCHECK
    logging.disable()
    failures = 0

    def run(line, path):
        return main([word.format(folder, path) for word in f"{line} --debug --threads 1".split()])

    run("simulate --genes 4 --pairs 400 --replicates 1 -o {1}", folder / "sim")
    for name, make, use in STAGES:
        run(make, folder / name)
        kind, version, whole = read_parts(folder / name)
        write_parts(folder / "changed", kind, version, whole)
        run(f"{use} -o {{0}}/{name}-out", folder / "changed")  # or all that follows proves nothing
        refused = 0
        for example in range(examples if name in only or not only else 0):
            faulthandler.dump_traceback_later(SECONDS_TO_CALL_A_HANG, exit=True)
            rng, parts = random.Random(f"{name} {example}"), copy.deepcopy(whole)
            filled = [part for part in parts if part.facts or part.arrays]
            field = change(rng.choice([filled[0], filled[-1], *rng.choices(filled, k=6)]), rng)
            write_parts(folder / "changed", kind, version, parts)
            try:
                run(f"{use} -o {{0}}/{name}-out", folder / "changed")
            except BayestxError:
                refused += 1
            except Exception as error:
                failures += 1
                place = traceback.extract_tb(error.__traceback__)[-1]
                print(
                    f"{name} {example}, {field}: {error!r:.80} at {place.filename}:{place.lineno}"
                )
        print(f"{name}: {refused} of {examples} refused", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(bool(fuzz(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])))
