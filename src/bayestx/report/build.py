"""report.html and the MultiQC custom content, from the folder of a run."""

import json
import logging
from collections import Counter
from pathlib import Path
from typing import Any

import jinja2

from bayestx import __version__
from bayestx.formats.outputs import output_file
from bayestx.report import changes, multiqc, quality, tables, top_genes
from bayestx.report.comparisons import CALL_QVALUE
from bayestx.report.run_folder import RunFolder, read_run
from bayestx.report.svg import colour

log = logging.getLogger("bayestx")


def write_report(
    folder: Path,
    samples: Path | None = None,
    output: Path | None = None,
    *,
    transcripts: Path | None = None,
) -> dict[str, Any]:
    """Describe whichever stages' results are in `folder`, as `run` lays them out.

    Writes report.html and multiqc/ into `output`, or `folder`. The sheet `samples` gives the
    samples' order and conditions, and the FASTA file `transcripts` the isoforms' shapes where the
    folder lacks them. Returns the files written and the report's warnings.
    """
    folder = Path(folder)
    output = Path(output or folder)
    run = read_run(folder, samples)
    warnings = quality.warnings(run)
    files = {
        f"multiqc/{name}": json.dumps(section, indent=1, allow_nan=False) + "\n"
        for name, section in multiqc.sections(run).items()
    }
    files["report.html"] = _render(run, warnings, transcripts)
    for name, text in files.items():
        with output_file(output / name, [samples, transcripts]) as partial:
            partial.write_text(text, encoding="utf-8", newline="\n")
    for path in output.glob("multiqc/bayestx_*_mqc.json"):
        if f"multiqc/{path.name}" not in files:  # a section of an earlier run
            path.unlink()
    log.info("wrote %s", output / "report.html")
    return {"files": list(files), "warnings": warnings}


def _render(run: RunFolder, warnings: list[str], transcripts: Path | None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayestx.report", "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["whole"] = lambda number: f"{number:,.0f}"
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html").render(
        run=run,
        version=__version__,
        colour=colour,
        warnings=warnings,
        fates=quality.read_fates(run),
        pca=quality.plot_samples(run),
        lengths=quality.plot_fragment_lengths(run),
        confidence=quality.plot_confidence(run),
        changes=changes.describe_changes(run),
        pictures=top_genes.picture_genes(run, transcripts),
        catalogue=tables.catalogue(run),
        reasons=Counter(run.labels.reason.values()),
        call_qvalue=CALL_QVALUE,
    )
