"""Each stage as a step of a run: what it depends on, and where its files go."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayestx.annotation.annotate import annotate
from bayestx.annotation.events.stage import splicing_events
from bayestx.assembly.enumeration.stage import enumerate_candidates
from bayestx.assembly.sampling.stage import sample_transcripts
from bayestx.core.errors import DataError
from bayestx.expression.diffexpr import diffexpr
from bayestx.formats.outputs import SUMMARY_NAME, files_listed_by, output_file, summary_beside
from bayestx.formats.tables.delimited import write_table
from bayestx.formats.tables.sheet import Sample, files_of
from bayestx.graph.build import build_graphs
from bayestx.kmers.kmerize import kmerize
from bayestx.pipeline.resume import Step
from bayestx.quantification.quantify import quantify
from bayestx.report.build import write_report

ASSEMBLY, QUANT, DIFFEXPR, INTERMEDIATE = "assembly", "quant", "diffexpr", "intermediate"
ANNOTATION, EVENTS = "annotation", "events"
REPORT, MULTIQC = "report.html", "multiqc"


@dataclass(frozen=True)
class Dependency:
    """A file that steps read: the user's own, or one that the step `made_by` writes."""

    path: Path
    made_by: str | None = None

    def __truediv__(self, name: str) -> "Dependency":
        return Dependency(self.path / name, self.made_by)


def _path(source: Dependency | Path) -> Path:
    return source.path if isinstance(source, Dependency) else source


def _paths(files: Mapping[str, Dependency | Path | None]) -> dict[str, Any]:
    return {name: source and _path(source) for name, source in files.items()}


def _step(
    name: str,
    work: Callable[[], Sequence[Path]],
    parameters: Mapping[str, Any],
    sources: Sequence[Dependency | Path | None],
    intermediate: bool = False,
) -> Step:
    given = [s if isinstance(s, Dependency) else Dependency(s) for s in sources if s]
    inputs = [source.path for source in given if not source.made_by]
    needs = [source.made_by for source in given if source.made_by]
    return Step(name, work, parameters, inputs, needs, intermediate)


def options_of(stage: Callable[..., Any], **given: Any) -> dict[str, Any]:
    """The given options, with the stage's own defaults in place of None, so both are recorded."""
    defaults = inspect.signature(stage).parameters
    return {name: defaults[name].default if v is None else v for name, v in given.items()}


def _described(sample: Sample) -> dict[str, Any]:
    """What a stage sees of a sample, besides its files' contents."""
    return {
        "name": sample.name,
        "strandedness": sample.strandedness,
        "files_in_each_lane": [1 + bool(lane.second) for lane in sample.lanes],
        "bams": len(sample.bams),
        "read_types": list(sample.read_types),
    }


def _folder_files(folder: Path) -> list[Path]:
    return [*files_listed_by(folder / SUMMARY_NAME), folder / SUMMARY_NAME]


class Plan:
    """Collects the steps of a run into `folder`. Each method returns what later steps read."""

    def __init__(self, folder: Path, threads: int) -> None:
        self.steps: list[Step] = []
        self._folder = folder
        self._threads = threads

    def _add_file(
        self,
        name: str,
        path: Path,
        write: Callable[[], object],
        parameters: Mapping[str, Any],
        sources: Sequence[Dependency | Path | None],
    ) -> Dependency:
        def work() -> list[Path]:
            path.unlink(missing_ok=True)  # quantify would take an old index for its input
            write()
            return [file for file in (path, summary_beside(path)) if file.exists()]

        self.steps.append(_step(name, work, parameters, sources, intermediate=True))
        return Dependency(path, name)

    def table(self, name: str, columns: Mapping[str, Sequence[str]], digest: str) -> Dependency:
        """A cleaned copy of a user's table; `digest` stands for its contents."""
        path = self._folder / INTERMEDIATE / f"{name}.tsv"

        def write() -> None:
            with output_file(path) as partial:
                write_table(partial, columns)

        return self._add_file(f"{name} table", path, write, {"contents": digest}, [])

    def kmers(self, samples: Sequence[Sample], k: int | None, memory: float | None) -> Dependency:
        path = self._folder / ASSEMBLY / "reads.kmers"
        options = options_of(kmerize, k=k, min_count=None)
        resources = options_of(kmerize, memory=memory, threads=self._threads)
        return self._add_file(
            "kmerize",
            path,
            lambda: kmerize(samples, path, **options, **resources),
            options | {"samples": list(map(_described, samples))},
            files_of(samples),
        )

    def graphs(
        self,
        samples: Sequence[Sample],
        kmers: Dependency | None,
        genome: Path | None,
        guide: Path | None,
    ) -> Dependency:
        path = self._folder / ASSEMBLY / "reads.graphs"
        files = {"kmers": kmers.path if kmers else None, "genome": genome, "guide": guide}
        options: dict[str, Any] = files | {"threads": self._threads}
        return self._add_file(
            "buildgraph",
            path,
            lambda: build_graphs(samples, path, **options),
            {"samples": [_described(s) | {"condition": s.condition} for s in samples]},
            [*files_of(samples), kmers, genome, guide],
        )

    def transcripts(
        self, graphs: Dependency, search: str | None, options: Mapping[str, Any]
    ) -> Dependency:
        """The assembly's folder."""
        folder = self._folder / ASSEMBLY
        path = folder / "reads.candidates"
        limits = options_of(enumerate_candidates, max_candidates=None, search=search)
        candidates = self._add_file(
            "enumerate",
            path,
            lambda: enumerate_candidates(graphs.path, path, **limits, threads=self._threads),
            limits,
            [graphs],
        )

        def work() -> list[Path]:
            summary = sample_transcripts(path, folder, **options, threads=self._threads)
            if not summary["transcripts"]:
                raise DataError(
                    f"{folder}: no transcript was assembled, so there is nothing to quantify; give "
                    "more reads, a lower --min-confidence, or known --transcripts"
                )
            return _folder_files(folder)

        self.steps.append(_step("sample", work, options, [candidates]))
        return Dependency(folder, "sample")

    def annotation(
        self, files: Mapping[str, Dependency | Path | None], options: Mapping[str, Any]
    ) -> Dependency:
        """The folder of `annotate`, which is given these `files` by name."""
        folder = self._folder / ANNOTATION

        def work() -> list[Path]:
            annotate(folder, **_paths(files), **options, threads=self._threads)
            return _folder_files(folder)

        given = {name: bool(source) for name, source in files.items()}
        self.steps.append(_step("annotate", work, {**options, **given}, list(files.values())))
        return Dependency(folder, "annotate")

    def index(self, transcripts: Dependency, decoys: Path | None) -> Dependency:
        path = self._folder / INTERMEDIATE / "transcripts.index"
        options: dict[str, Any] = {"index": path, "decoys": decoys, "threads": self._threads}
        return self._add_file(
            "index",
            path,
            lambda: quantify(transcripts.path, [], None, **options),
            {},
            [transcripts, decoys],
        )

    def quantification(
        self,
        sample: Sample,
        transcripts: Dependency,
        index: Dependency | None,
        genes: Dependency | None,
        genome: Path | None,
        options: Mapping[str, Any],
    ) -> Dependency:
        folder, name = self._folder / QUANT / sample.name, f"quantify {sample.name}"
        files: dict[str, Any] = {
            "index": index.path if index else None,
            "tx2gene": genes.path if genes else None,
            "genome": genome,
        }

        def work() -> list[Path]:
            quantify(
                transcripts.path, [sample], folder.parent, **files, **options, threads=self._threads
            )
            return _folder_files(folder)

        sources = [*sample.files, transcripts, index, genes, genome]
        self.steps.append(_step(name, work, {**options, "sample": _described(sample)}, sources))
        return Dependency(folder, name)

    def comparison(
        self,
        design: Dependency | Path,
        sources: Sequence[Dependency | Path],
        genes: Dependency | Path | None,
        options: Mapping[str, Any],
        counted: bool = False,
    ) -> None:
        """`sources` are the samples' quantifications or, if `counted`, tables of counts."""
        folder = self._folder / DIFFEXPR
        files = _paths({"samples": design, "tx2gene": genes})
        files |= {"quant": None, "counts": sources} if counted else {"quant": self._folder / QUANT}

        def work() -> list[Path]:
            diffexpr(output=folder, **files, **options, threads=self._threads)
            return _folder_files(folder)

        self.steps.append(_step("diffexpr", work, options, [design, *sources, genes]))

    def events(
        self,
        design: Dependency,
        quantified: Sequence[Dependency],
        files: Mapping[str, Dependency],
        options: Mapping[str, Any],
    ) -> None:
        quant, folder = self._folder / QUANT, self._folder / EVENTS

        def work() -> list[Path]:
            splicing_events(
                design.path, quant, folder, **_paths(files), **options, threads=self._threads
            )
            return _folder_files(folder)

        self.steps.append(_step("events", work, options, [design, *quantified, *files.values()]))

    def report(self, design: Dependency | Path, transcripts: Path | None) -> None:
        def work() -> list[Path]:
            written = write_report(self._folder, _path(design), transcripts=transcripts)
            return [self._folder / name for name in written["files"]]

        results = [
            Dependency(self._folder, step.name) for step in self.steps if not step.intermediate
        ]
        self.steps.append(_step("report", work, {}, [design, *results]))
