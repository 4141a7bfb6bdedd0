"""The sample stage: from a .candidates file to transcripts with confidences."""

import importlib
import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayestx.assembly import MODELS
from bayestx.assembly.model.library import LibraryModel
from bayestx.assembly.model.posterior import Model, Posterior, Problem
from bayestx.assembly.sampling.calls import Call, make_calls, reasons_for
from bayestx.assembly.sampling.results import DEFAULT_PREFIX, OutputLayout, write_results
from bayestx.core.errors import UsageError
from bayestx.core.progress import progress
from bayestx.core.seeds import DEFAULT_SEED, random_stream
from bayestx.core.threads import thread_count
from bayestx.core.workers import steps_on_workers
from bayestx.formats.outputs import SUMMARY_NAME, output_folder, write_summary
from bayestx.formats.stored.candidates import CandidateReader
from bayestx.formats.stored.records import Record, pack_record
from bayestx.formats.stored.shards import Shard, Shards, Share, write_shard

log = logging.getLogger("bayestx")


class Outcome(NamedTuple):
    calls: list[Call]
    fragments: float
    converged: bool
    explained: float  # the fragments that some reported transcript could have given


@lru_cache(maxsize=1)
def _library_of(reader: CandidateReader) -> LibraryModel:
    return LibraryModel(**vars(reader.library))


def problem_of(reader: CandidateReader, record: Record, seed: int) -> Problem:
    candidates = reader.candidates(record)
    return Problem(
        candidates.graph,
        _library_of(reader),
        candidates.paths,
        candidates.best,
        reader.phenotype_of,
        random_stream(seed, candidates.graph.name),
    )


def check_options(model: str, min_confidence: float | None, prefix: str) -> None:
    if model not in MODELS:
        raise UsageError(f"there is no model {model!r}; choose from {', '.join(MODELS)}")
    if min_confidence is not None and not 0 <= min_confidence <= 1:
        raise UsageError(f"--min-confidence is {min_confidence}; give a number from 0 to 1")
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", prefix):
        raise UsageError(f"--prefix is {prefix!r}; use only letters, digits, _ and -")


def sample_transcripts(
    candidates: Path,
    output: Path,
    *,
    model: str = "default",
    min_confidence: float | None = None,
    prefix: str = DEFAULT_PREFIX,
    seed: int = DEFAULT_SEED,
    shard: Shard | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Write the transcripts, and return the summary.

    They are those with at least `min_confidence` or, without it, the set that explains the reads.
    """
    check_options(model, min_confidence, prefix)
    chosen: Model = importlib.import_module(MODELS[model]).MODEL
    candidates, output = Path(candidates), Path(output)
    with CandidateReader(candidates) as reader:
        if reader.has_long_reads and not chosen.takes_long_reads:
            raise UsageError(f"--model {model} is for short reads alone; use the default model")
        share = Share(reader, shard)

        def pose(record: Record) -> Problem:
            return problem_of(reader, record, seed)

        def solve(problem: Problem) -> tuple[Problem, Posterior | None]:
            return problem, chosen.infer(problem) if problem.paths.size > 1 else None

        def report(solution: tuple[Problem, Posterior | None]) -> Outcome:
            problem, posterior = solution
            fragments = float(problem.graph.fragments().sum())
            if posterior is None:
                return Outcome([], fragments, True, 0.0)
            reasons = reasons_for(posterior, min_confidence, chosen.min_count)
            calls, explained = make_calls(problem, posterior, reasons)
            return Outcome(calls, fragments, posterior.converged, explained)

        steps = reader.record_at, pose, solve, report
        solved = steps_on_workers(steps, share.offsets, share.sizes, thread_count(threads))
        outcomes = progress(solved, "graphs", len(share))
        is_default = model == "default"
        by_phenotype = chosen.per_phenotype and (len(reader.phenotypes) > 1 or not is_default)
        phenotypes = reader.phenotypes if by_phenotype else []
        layout = OutputLayout(
            reader.samples,
            phenotypes,
            reader.guided,
            reader.has_sequence,
            reader.has_guide,
            prefix,
            is_default,
        )
        facts = {"model": model, "min_confidence": min_confidence, "seed": seed}
        if not shard:
            return _write(output, [candidates], layout, facts, outcomes)
        run = {"input": share.source, **facts, "layout": asdict(layout)}
        frames = (pack_record(_outcome_to_record(outcome)) for outcome in outcomes)
        return write_shard(
            output, [candidates], "sample", shard, run, frames, Record(facts), share.places
        )


def gather(shards: Shards, output: Path, inputs: Sequence[Path]) -> dict[str, Any]:
    layout, facts = OutputLayout(**shards.run["layout"]), shards.trailers[0].facts
    return _write(output, inputs, layout, facts, map(_outcome_from_record, shards.records()))


def _outcome_to_record(outcome: Outcome) -> Record:
    calls = []
    arrays: dict[str, Any] = {}
    for index, call in enumerate(outcome.calls):
        own = {key: value for key, value in vars(call).items() if isinstance(value, np.ndarray)}
        calls.append({key: value for key, value in vars(call).items() if key not in own})
        arrays |= {f"{index}.{key}": value for key, value in own.items()}
    facts = outcome._asdict() | {"calls": calls, "converged": bool(outcome.converged)}
    return Record(facts, arrays)


def _outcome_from_record(record: Record) -> Outcome:
    calls = record.facts["calls"]
    for name, values in record.arrays.items():
        index, _, key = name.partition(".")
        calls[int(index)][key] = values
    reported = [Call(**call) for call in calls]
    fragments = float(record.facts["fragments"])
    # The first release's shards have only the expected counts.
    claimed = min(sum(float(call.counts.sum()) for call in reported), fragments)
    explained = float(record.facts.get("explained", claimed))
    return Outcome(reported, fragments, bool(record.facts["converged"]), explained)


def _write(
    output: Path,
    inputs: Sequence[Path],
    layout: OutputLayout,
    facts: dict[str, Any],
    outcomes: Iterable[Outcome],
) -> dict[str, Any]:
    with output_folder(output, inputs) as folder:
        outcomes = list(outcomes)
        if not layout.guided and any(o.calls and o.calls[0].strand == "." for o in outcomes):
            from bayestx.assembly.sampling.orientation import orient_genes

            orient_genes([outcome.calls for outcome in outcomes])
        write_results(folder, [outcome.calls for outcome in outcomes], layout)
        return write_summary(
            folder / SUMMARY_NAME, "sample", facts | _account(outcomes, facts["min_confidence"])
        )


def _account(outcomes: list[Outcome], min_confidence: float | None) -> dict[str, Any]:
    transcripts = sum(len(outcome.calls) for outcome in outcomes)
    genes = sum(outcome.calls[-1].gene + 1 for outcome in outcomes if outcome.calls)
    # Each count supposes that its transcript is expressed, so rivals can claim a fragment twice.
    claimed = [
        min(sum(n for c in o.calls for n in c.counts.tolist()), o.fragments) for o in outcomes
    ]
    fragments = round(sum(outcome.fragments for outcome in outcomes))
    assigned = round(sum(claimed))
    explained = round(sum(outcome.explained for outcome in outcomes) / max(fragments, 1), 4)
    if transcripts:
        log.info(
            "%s transcripts in %s genes explain %.1f%% of the graphs' fragments",
            *(f"{transcripts:,}", f"{genes:,}", 100 * explained),
        )
    elif min_confidence is None:
        log.warning("no locus has enough fragments for a transcript, so the outputs are empty")
    else:
        log.warning("no transcript reaches --min-confidence, so the outputs are empty")
    return {
        "graphs": len(outcomes),
        "graphs_not_converged": sum(not outcome.converged for outcome in outcomes),
        "genes": genes,
        "transcripts": transcripts,
        "fragments": fragments,
        "assigned": assigned,
        "dropped": {"noise_or_unreported_transcripts": fragments - assigned},
        "explained_fraction": explained,
        "reasons": dict(sorted(Counter(c.reason for o in outcomes for c in o.calls).items())),
    }
