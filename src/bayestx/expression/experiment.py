"""The samples' quantifications, read one at a time and reduced to what the models need."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from bayestx.core.arrays import Float32s, Float64s, Floats, Int64s
from bayestx.core.errors import DataError
from bayestx.core.progress import progress
from bayestx.core.threads import ordered_map
from bayestx.formats.stored.quant_folder import Quantification, read_quantification
from bayestx.formats.tables.counts import read_counts
from bayestx.formats.tables.sheet import Sample
from bayestx.formats.tables.tx2gene import GeneMap, read_gene_map

MOST_READERS = 2  # each holds a whole sample's draws
# The steadiest well-covered features have no ambiguity, so their draws show sampling noise alone.
STEADY_QUANTILE, WELL_COVERED = 0.05, 20
# A point estimate can flip between isoforms where the draws' mean does not. It counts as this many
# draws, which matters only when there are too few for their mean to be steady.
ESTIMATE_WEIGHT = 10
TOO_MANY_TO_COINCIDE = 10  # transcripts with fragments; two tiny libraries can be equal by chance


@dataclass(frozen=True)
class Genes:
    """`index` gives each transcript's place in `names`."""

    names: list[str]
    index: Int64s
    symbols: list[str] | None = None  # each gene's common name, or NA

    @classmethod
    def of(cls, mapped: GeneMap) -> Self:
        places: dict[str, int] = {}
        index = [places.setdefault(gene, len(places)) for gene in mapped.genes]
        symbols = ["NA"] * len(places)
        for at, symbol in zip(index, mapped.gene_names or (), strict=False):
            symbols[at] = symbol or symbols[at]
        return cls(list(places), np.array(index), symbols if mapped.gene_names else None)

    def sum(self, rows: Floats) -> Float64s:
        """[rows, transcripts] to [rows, genes]."""
        return np.array([np.bincount(self.index, row, len(self.names)) for row in rows])


@dataclass(frozen=True)
class Experiment:
    """`counts` (posterior means), `estimates` and `effective_lengths` are [transcripts, samples].

    `inflation` holds, for each level, how many times ambiguous reads multiply each feature's
    sampling variance. `draws` holds float32[draws, transcripts] for each sample, if they were kept.
    """

    transcripts: list[str]
    genes: Genes | None
    counts: Float64s
    estimates: Float64s
    effective_lengths: Float64s
    inflation: dict[str, Float64s]
    draw_counts: list[int]
    draws: list[Float32s]
    level: str = "transcripts"  # what the rows are; a table of counts may hold genes
    labels: dict[str, Any] = field(default_factory=dict)  # further columns that describe them


class _Digest(NamedTuple):
    estimate: Float64s
    mean: Float64s
    effective_lengths: Float64s
    variances: dict[str, Float64s]
    draw_count: int
    draws: Float32s


def check_folders(folders: Sequence[Path]) -> None:
    for folder in folders:
        if not folder.is_dir():
            raise DataError(
                f"sample {folder.name!r} has no folder in {folder.parent}; --quant must hold one "
                "for each sample of the sheet, under the sample's name"
            )


def mean_counts(sample: Quantification) -> Float64s:
    draws = sample.draws
    return (draws.sum(axis=0) + ESTIMATE_WEIGHT * sample.counts) / (len(draws) + ESTIMATE_WEIGHT)


def sampling_share(draws: Float64s) -> float:
    """How much of the sampling noise the draws include: bootstraps all, and assignments none."""
    mean = draws.mean(axis=0)
    covered = mean >= WELL_COVERED
    ratios = draws[:, covered].var(axis=0, ddof=1) / mean[covered]
    return min(float(np.quantile(ratios, STEADY_QUANTILE)), 1.0) if covered.any() else 0.0


def read_experiment(
    folders: Sequence[Path], tx2gene: Path | None, keep_draws: bool, threads: int
) -> Experiment:
    """Transcripts keep the order of the first folder."""
    check_folders(folders)
    first = read_quantification(folders[0], draws=False)
    genes, labels = _genes_and_labels(tx2gene, first.names, "the quantifications")

    def digest(folder: Path) -> _Digest:
        sample = in_order(read_quantification(folder), folder, first, folders[0])
        if not sample.counts.any():
            raise DataError(f"{folder} has no assigned fragment; drop the sample from the sheet")
        draws = sample.draws
        return _Digest(
            sample.counts,
            mean_counts(sample),
            sample.effective_lengths,
            _ambiguity(draws, genes) if len(draws) > 1 else {},
            len(draws),
            (draws if keep_draws else draws[:0]).astype(np.float32),
        )

    reading = ordered_map(digest, folders, min(threads, MOST_READERS), ahead=1)
    digests = list(progress(reading, "samples", len(folders)))
    _refuse_copies(folders, [each.estimate for each in digests])
    measured = [each.variances for each in digests if each.variances]
    inflation = {}
    for level in measured[0] if measured else ():
        ambiguous, sampling = np.sum([variances[level] for variances in measured], axis=0)
        inflation[level] = 1 + np.maximum(ambiguous, 0) / np.maximum(sampling, 1.0)
    return Experiment(
        first.names,
        genes,
        np.column_stack([each.mean for each in digests]),
        np.column_stack([each.estimate for each in digests]),
        np.column_stack([each.effective_lengths for each in digests]),
        inflation,
        [each.draw_count for each in digests],
        [each.draws for each in digests],
        labels=labels,
    )


def counted_experiment(
    tables: Sequence[Path], samples: Sequence[Sample], tx2gene: Path | None
) -> Experiment:
    """From tables of counts, which have neither lengths nor draws."""
    table = read_counts(tables, samples)
    for sample, column in zip(samples, table.counts.T, strict=True):
        if not column.any():
            raise DataError(f"sample {sample.name!r} has no counts; drop it from the sheet")
    _refuse_copies([f"sample {sample.name!r}" for sample in samples], list(table.counts.T))
    totals = table.counts.sum(axis=0)
    if len(table.counts) > TOO_MANY_TO_COINCIDE and np.allclose(totals, 1e6, rtol=1e-4):
        raise DataError(f"every column of {tables[0]} adds up to a million; give counts, not TPM")
    genes, labels = _genes_and_labels(tx2gene, table.features, tables[0])
    if table.gene_names:
        labels = {"gene_name": [name or "NA" for name in table.gene_names]} | labels
    return Experiment(
        table.features,
        genes,
        table.counts,
        table.counts,
        effective_lengths=np.ones(table.counts.shape),
        inflation={},
        draw_counts=[0] * len(samples),
        draws=[],
        level="genes" if table.are_genes and not genes else "transcripts",
        labels=labels,
    )


def _genes_and_labels(
    tx2gene: Path | None, transcripts: Sequence[str], source: Path | str
) -> tuple[Genes | None, dict[str, Any]]:
    if not tx2gene:
        return None, {}
    mapped = read_gene_map(Path(tx2gene), transcripts, source)
    columns = mapped.columns()
    return Genes.of(mapped), {k: columns[k] for k in ("gene_name", "confidence") if k in columns}


def _refuse_copies(folders: Sequence[Path | str], counts: Sequence[Float64s]) -> None:
    """A sample entered twice would pass for replicates that agree perfectly."""
    seen: dict[int, Path | str] = {}
    for folder, column in zip(folders, counts, strict=True):
        twin = seen.setdefault(hash(column.tobytes()), folder)
        if twin != folder and np.count_nonzero(column) >= TOO_MANY_TO_COINCIDE:
            raise DataError(
                f"{twin} and {folder} hold the very same counts, so they are not replicates; "
                "list each library once"
            )


def in_order(
    sample: Quantification, folder: Path, first: Quantification, first_folder: Path
) -> Quantification:
    remedy = "quantify every sample against the same transcripts"
    if sample.names != first.names:
        if odd := set(sample.names) ^ set(first.names):
            raise DataError(
                f"{folder} and {first_folder} were made from different transcripts: "
                f"{len(odd):,} are in only one, such as {min(odd)!r}; {remedy}"
            )
        place = {name: at for at, name in enumerate(sample.names)}
        order = np.array([place[name] for name in first.names])
        columns: Any = (sample.lengths, sample.effective_lengths, sample.counts, sample.draws)
        sample = Quantification(first.names, *(column[..., order] for column in columns))
    if (differs := sample.lengths != first.lengths).any():
        at = int(differs.argmax())
        raise DataError(
            f"{folder} and {first_folder} were made from different transcripts: "
            f"{first.names[at]!r} has {sample.lengths[at]} bases in one and {first.lengths[at]} "
            f"in the other; {remedy}"
        )
    return sample


def _ambiguity(draws: Float64s, genes: Genes | None) -> dict[str, Float64s]:
    """For each level, [2, features]: the variance from ambiguous reads, and that from sampling."""
    mean = draws.mean(axis=0)
    variance = draws.var(axis=0, ddof=1)
    included = sampling_share(draws)
    levels = {"transcripts": (variance, mean)}
    if genes:
        sums = genes.sum(draws)
        gene_mean = sums.mean(axis=0)
        share = mean / np.maximum(gene_mean[genes.index], 1e-9)
        off_share = sum(
            (draw - share * total[genes.index]) ** 2
            for draw, total in zip(draws, sums, strict=True)
        )
        levels["genes"] = (sums.var(axis=0, ddof=1), gene_mean)
        levels["usage"] = (off_share / (len(draws) - 1), mean * (1 - share))
    return {
        level: np.array([total - included * sampling, sampling])
        for level, (total, sampling) in levels.items()
    }
