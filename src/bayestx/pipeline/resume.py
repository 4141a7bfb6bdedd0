"""Running steps so that a second run does only those that are missing or out of date.

A step's fingerprint covers its options, its inputs' contents and the fingerprints of the steps that
it needs. Stages are deterministic, so all that is out of date is known before anything is run.
"""

import hashlib
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayestx.formats.digests import file_digest
from bayestx.formats.outputs import read_summary, remove_empty_folders, write_summary

log = logging.getLogger("bayestx")

RECORD_NAME = "run.json"


@dataclass(frozen=True)
class Step:
    """`work` returns the files that it wrote. `parameters` is JSON, and with `inputs` and the steps
    in `needs` must determine them. An `intermediate` step is redone only if another needs it.
    """

    name: str
    work: Callable[[], Sequence[Path]]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    inputs: Sequence[Path] = ()
    needs: Sequence[str] = ()
    intermediate: bool = False


def _fingerprints(
    steps: Sequence[Step], digests: Mapping[Path, str], versions: Mapping[str, str]
) -> dict[str, str]:
    found: dict[str, str] = {}
    for step in steps:
        inputs = [digests[path] for path in step.inputs]
        needs = [found[name] for name in step.needs]
        text = json.dumps([step.name, versions, step.parameters, inputs, needs], sort_keys=True)
        found[step.name] = hashlib.sha256(text.encode()).hexdigest()
    return found


def _recorded_steps(folder: Path) -> dict[str, dict[str, Any]]:
    steps = read_summary(folder / RECORD_NAME).get("steps")
    return {
        name: entry
        for name, entry in (steps.items() if isinstance(steps, dict) else ())
        if isinstance(entry, dict) and isinstance(entry.get("outputs"), dict)
    }


def _intact_outputs(folder: Path, entry: Mapping[str, Any]) -> list[Path]:
    """The step's files that are as it left them."""
    return [
        folder / name
        for name, digest in entry["outputs"].items()
        if not (Path(name).is_absolute() or ".." in Path(name).parts)
        and (folder / name).is_file()
        and file_digest(folder / name) == digest
    ]


def _to_do(folder: Path, steps: Sequence[Step], current: Mapping[str, Any]) -> list[Step]:
    wanted = {step.name for step in steps if not step.intermediate}
    chosen = []
    for step in reversed(steps):
        entry = current.get(step.name)
        if step.name in wanted and not (
            entry and len(_intact_outputs(folder, entry)) == len(entry["outputs"])
        ):
            chosen.append(step)
            wanted.update(step.needs)
    return chosen[::-1]


def _remove(folder: Path, entry: Mapping[str, Any]) -> None:
    """Remove what a step wrote, the last first, except files that someone has edited since."""
    for path in reversed(_intact_outputs(folder, entry)):
        path.unlink()
        remove_empty_folders(path, folder)


def run_steps(
    folder: Path, steps: Sequence[Step], digests: Mapping[Path, str], versions: Mapping[str, str]
) -> dict[str, Any]:
    """Bring `folder` up to date, and return the record that is kept there."""
    fingerprints = _fingerprints(steps, digests, versions)
    recorded = _recorded_steps(folder)
    done = {n: e for n, e in recorded.items() if e.get("fingerprint", "") == fingerprints.get(n)}
    to_do = _to_do(folder, steps, done)

    def save(entries: Mapping[str, Any], finished: bool = False) -> dict[str, Any]:
        facts = {"finished": finished, "versions": versions, "steps": entries}
        return write_summary(folder / RECORD_NAME, "run", facts)

    def in_order() -> dict[str, Any]:
        return {step.name: done[step.name] for step in steps if step.name in done}

    if outdated := [name for name in reversed(recorded) if name not in done]:
        log.info("removing results that no longer apply: %s", ", ".join(reversed(outdated)))
        save(recorded)
        for name in outdated:
            _remove(folder, recorded[name])
    if not to_do:
        log.info("every step is up to date")
    elif len(to_do) < len(steps):
        log.info("resuming: %d of %d steps are left", len(to_do), len(steps))
    for number, step in enumerate(to_do, 1):
        done.pop(step.name, None)
        save(in_order())
        log.info("step %d of %d: %s", number, len(to_do), step.name)
        written = step.work()
        done[step.name] = {
            "parameters": step.parameters,
            "inputs": [{"file": path.name, "sha256": digests[path]} for path in step.inputs],
            "outputs": {p.relative_to(folder).as_posix(): file_digest(p) for p in written},
            "fingerprint": fingerprints[step.name],
        }
    return save(in_order(), finished=True)
