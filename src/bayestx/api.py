"""The public Python API. These names keep working in later releases; all others may change."""

from bayestx.annotation.annotate import annotate
from bayestx.annotation.events.stage import splicing_events
from bayestx.assembly.enumeration.stage import enumerate_candidates
from bayestx.assembly.sampling.stage import sample_transcripts
from bayestx.core.errors import BayestxError, DataError, UsageError
from bayestx.evaluation.assembly import evaluate_assembly
from bayestx.evaluation.diffexpr import evaluate_diffexpr
from bayestx.evaluation.quant import evaluate_quant
from bayestx.evaluation.replicates import evaluate_replicates
from bayestx.expression.diffexpr import diffexpr
from bayestx.formats.stored.quant_folder import read_quantification
from bayestx.formats.tables.sheet import Lane, Sample, read_sheet
from bayestx.graph.build import build_graphs
from bayestx.kmers.kmerize import kmerize
from bayestx.pipeline.gather import gather_shards
from bayestx.pipeline.run import run
from bayestx.quantification.quantify import quantify
from bayestx.report.build import write_report
from bayestx.simulation.simulate import simulate

__all__ = [
    "BayestxError",
    "DataError",
    "Lane",
    "Sample",
    "UsageError",
    "annotate",
    "build_graphs",
    "diffexpr",
    "enumerate_candidates",
    "evaluate_assembly",
    "evaluate_diffexpr",
    "evaluate_quant",
    "evaluate_replicates",
    "gather_shards",
    "kmerize",
    "quantify",
    "read_quantification",
    "read_sheet",
    "run",
    "sample_transcripts",
    "simulate",
    "splicing_events",
    "write_report",
]
