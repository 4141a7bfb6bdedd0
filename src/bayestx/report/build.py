"""report.html and the MultiQC custom content, from the folder of a run."""

import json
import logging
from pathlib import Path
from typing import Any

import jinja2

from bayestx import __version__
from bayestx.formats.outputs import output_file
from bayestx.report import changes, isoforms, multiqc, quality
from bayestx.report.run_folder import CALL_QVALUE, RunFolder, read_run
from bayestx.report.svg import colour

log = logging.getLogger("bayestx")


def write_report(
    folder: Path, samples: Path | None = None, output: Path | None = None
) -> dict[str, Any]:
    """Describe whichever of assembly/, quant/ and diffexpr/ are in `folder`.

    Writes report.html and multiqc/ into `output`, or `folder`. The sheet `samples` gives the
    samples' order and conditions. Returns the files written and the report's warnings.
    """
    folder, output = Path(folder), Path(output or folder)
    run = read_run(folder, samples)
    warnings = quality.warnings(run)
    files = {
        f"multiqc/{name}": json.dumps(section, indent=1, allow_nan=False) + "\n"
        for name, section in multiqc.sections(run).items()
    }
    files["report.html"] = _render(run, warnings)
    for name, text in files.items():
        with output_file(output / name, [samples]) as partial:
            partial.write_text(text, encoding="utf-8", newline="\n")
    for path in output.glob("multiqc/bayestx_*_mqc.json"):
        if f"multiqc/{path.name}" not in files:  # a section of an earlier run
            path.unlink()
    log.info("wrote %s", output / "report.html")
    return {"files": list(files), "warnings": warnings}


def _render(run: RunFolder, warnings: list[str]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayestx.report", "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["whole"] = lambda number: f"{number:,.0f}"
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    levels = changes.describe_changes(run)
    return environment.get_template("report.html").render(
        run=run,
        version=__version__,
        colour=colour,
        warnings=warnings,
        fates=quality.read_fates(run),
        pca=quality.plot_samples(run),
        lengths=quality.plot_fragment_lengths(run),
        confidence=quality.plot_confidence(run),
        levels=levels,
        genes=isoforms.picture_genes(run),
        call_qvalue=CALL_QVALUE,
        data={"levels": {each.level: each.table for each in levels}, "callQvalue": CALL_QVALUE},
    )
