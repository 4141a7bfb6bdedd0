"""report.html and the MultiQC content. Chromium and MultiQC themselves are `external`."""

import json
import re
import shutil
import subprocess
from html.parser import HTMLParser
from urllib.parse import unquote

import numpy as np
import pytest
from simulated_counts import simulate, write_columns, write_experiment

from bayestx.cli.main import main
from bayestx.formats.outputs import write_summary
from bayestx.formats.sequences.fasta import write_fasta
from bayestx.formats.tables.annotation import Transcript, write_gtf
from bayestx.formats.tables.delimited import read_table

TRANSCRIPTS = 300
ALL_SECTIONS = "changes genes switches transcripts samples reads assembly convergence"
MARKUP = "</script><img src=x onerror=alert(1)>&amp;{{7*7}}"
ODD_SAMPLE, ODD_CONDITION = "<i>1 & 'é'", "<b>treated"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text.strip())

    @property
    def sections(self):
        return [attributes["id"] for tag, attributes in self.tags if tag == "section"]


def report(folder, *options):
    assert main(["report", str(folder), *map(str, options)]) == 0
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def write_assembly(folder, genes):
    names = [f"t{at}" for at in range(TRANSCRIPTS)]
    folder.mkdir()
    confidence = np.linspace(0.5, 1, TRANSCRIPTS).round(3)
    columns = {"transcript": names, "gene": genes, "confidence": confidence}
    write_columns(folder / "transcripts.tsv", columns)
    exons = [
        ((100, 300), (1000 + 100 * (at % 3), 2000 + 100 * (at % 3))) for at in range(TRANSCRIPTS)
    ]
    models = [Transcript(n, "g", "chrT", "+", e, {}) for n, e in zip(names, exons, strict=True)]
    write_gtf(folder / "transcripts.gtf", models)
    bases = np.random.default_rng(0).integers(0, 4, 1400, np.uint8)
    write_fasta(
        folder / "transcripts.fa", ((n, bases[at % 3 * 99 :][:1200]) for at, n in enumerate(names))
    )
    facts = {"min_confidence": 0.5, "graphs": 100, "graphs_not_converged": 7, "assigned": 90}
    write_summary(folder / "summary.json", "sample", facts | {"dropped": {"noise": 10}})


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """All three stages, with markup in a gene's, a sample's and a condition's name."""
    folder = tmp_path_factory.mktemp("run")
    data = simulate(1, TRANSCRIPTS)
    data.counts[:3, 3:] = 100 * data.counts[:3, 3:] + 5000
    write_experiment(folder, data, ambiguity=1.0)
    (folder / "quant" / "A1").rename(folder / "quant" / ODD_SAMPLE)
    names = [ODD_SAMPLE, *data.samples[1:]]
    sheet = {"sample": names, "condition": ["A"] * 3 + [ODD_CONDITION] * 3}
    write_columns(folder / "samples.csv", sheet, ",")
    for name, counts in zip(names, data.counts.T, strict=True):
        assigned, lost = int(counts.sum()), 3 if name == "B3" else 0.25
        facts = {"fragments": assigned * (1 + lost), "assigned": assigned, "draws": 20}
        facts["dropped"] = {"wrong_strand": assigned * lost, "decoy": 0}
        facts["fragment_lengths"] = [0] * 200 + [5] * 50
        facts["convergence"] = {"max_rhat": 1.234, "min_ess": 77.0, "unconverged": 2}
        write_summary(folder / "quant" / name / "summary.json", "quantify", facts)
    write_assembly(
        folder / "assembly", [MARKUP] * 3 + [f"g{n // 3}" for n in range(3, TRANSCRIPTS)]
    )
    inputs = ["--samples", folder / "samples.csv", "--quant", folder / "quant"]
    inputs += ["--tx2gene", folder / "assembly" / "transcripts.tsv", "-o", folder / "diffexpr"]
    assert main(["diffexpr", *map(str, inputs)]) == 0
    return folder


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def test_the_report_states_the_runs_figures(run):
    page = report(run, "--samples", run / "samples.csv")
    assert page.sections == ALL_SECTIONS.split()
    tally = json.loads((run / "diffexpr" / "summary.json").read_text())["levels"]["transcripts"]
    assert {f"{tally['up']} went up", "80.0%", "25.0%", "1.234", "wrong strand"} <= set(page.texts)
    text = " ".join(page.texts)
    assert "Only 25% of the fragments of B3" in text and "93 of 100 graphs" in text
    assert "chrT:101–2,200, forward strand" in text


def test_names_stay_text_and_nothing_is_fetched(run):
    page = report(run)
    assert {MARKUP, ODD_SAMPLE, f"{ODD_CONDITION} compared with A"} <= set(page.texts)
    assert [tag for tag, _ in page.tags].count(
        "script"
    ) == 5  # three levels, all transcripts, and the code
    for tag, attributes in page.tags:
        assert tag not in ("img", "link") and "src" not in attributes
        assert attributes.get("href", "#").startswith("#")
    genes = json.loads(next(text for text in page.texts if text.startswith('{"')))
    assert genes["rows"][0][0] == MARKUP


@pytest.mark.parametrize(
    ("kept", "sections"),
    [
        ("assembly", "genes transcripts reads assembly convergence"),
        ("quant", "genes transcripts samples reads convergence"),
        ("diffexpr", "changes genes switches transcripts"),
        ("assembly quant", "genes transcripts samples reads assembly convergence"),
        ("assembly diffexpr", "changes genes switches transcripts reads assembly convergence"),
        ("quant diffexpr", "changes genes switches transcripts samples reads convergence"),
    ],
)
def test_any_stage_may_be_absent(run, kept, sections):
    report(run)
    for stage in {"assembly", "quant", "diffexpr"} - set(kept.split()):
        shutil.rmtree(run / stage)
    assert report(run).sections == sections.split()
    assert (run / "multiqc" / "bayestx_changes_mqc.json").exists() == ("diffexpr" in kept)


def test_a_de_novo_gene_shows_which_sequence_differs(run):
    (run / "assembly" / "transcripts.gtf").unlink()
    assert "up to 1,200 bases · laid out by shared sequence" in " ".join(report(run).texts)


def test_one_sample_of_salmons_is_enough(run, tmp_path):
    quant = shutil.copytree(run / "quant" / "A2", tmp_path / "one" / "quant")
    (quant / "summary.json").unlink()
    (quant / "aux_info" / "meta_info.json").write_text('{"num_processed": 8, "num_mapped": 6}')
    assert "75.0%" in report(quant.parent).texts


def test_a_folder_without_results_is_refused(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 1
    assert "holds no results" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_the_report_is_the_same_wherever_it_is_written(run, tmp_path):
    report(run)
    assert main(["report", str(run), "-o", str(tmp_path / "other")]) == 0
    assert (tmp_path / "other" / "report.html").read_bytes() == (run / "report.html").read_bytes()


def test_the_first_component_parts_the_conditions(run):
    report(run)
    points = json.loads((run / "multiqc" / "bayestx_sample_pca_mqc.json").read_text())["data"]
    assert [point["x"] > 0 for point in points.values()] == [False] * 3 + [True] * 3


# Uses the page as a reader would, and leaves the table's names after each step.
READER = """<script>
const seen = {};
const look = (step, column = 2) => seen[step] =
  [...document.querySelectorAll(`#changes .results td:nth-child(${column})`)]
  .map((cell) => cell.textContent);
const press = (selector) => document.querySelector(selector).click();
look("start", 1);
press("#changes .next"); look("next", 1);
press("button[data-test='0-transcripts']");
const byChange = [...document.querySelectorAll("#changes .results th button")]
  .find((button) => button.textContent === "log2 fold change");
byChange.click(); look("ascending");
byChange.click(); look("descending");
const box = document.querySelector("#changes input[type=search]");
box.value = "G17"; box.dispatchEvent(new Event("input")); look("search");
seen.images = document.images.length;
seen.panels = [...document.querySelectorAll("div[data-test]")].map((p) => p.offsetHeight > 0);
document.title = encodeURIComponent(JSON.stringify(seen));
</script>"""


@pytest.mark.external
def test_the_table_searches_and_sorts_in_chromium(run):
    report(run)
    driven = run / "driven.html"
    driven.write_bytes((run / "report.html").read_bytes() + READER.encode())
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]
    command = ["chromium", *flags, f"--user-data-dir={run / 'profile'}", driven.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    seen = json.loads(unquote(re.search("<title>(.*?)</title>", dom)[1]))
    genes = read_table(run / "diffexpr" / "genes.tsv").column("gene")
    assert seen["start"] + seen["next"] == genes[:30] and genes[0] == MARKUP
    table = read_table(run / "diffexpr" / "transcripts.tsv")
    names, change = table.column("transcript"), table.numbers("log2fc")
    assert seen["ascending"][0] == names[np.nanargmin(change)]
    assert seen["descending"][0] == names[np.nanargmax(change)]
    assert sorted(seen["search"]) == ["t51", "t52", "t53"]
    assert seen["images"] == 0 and seen["panels"] == [False, True, False]


@pytest.mark.external
def test_multiqc_reads_every_section(run):
    report(run)
    command = ["multiqc", "--strict", "--no-version-check", "--no-ai", "-o", "qc", "multiqc"]
    subprocess.run(command, cwd=run, check=True)
    data = json.loads((run / "qc" / "multiqc_data" / "multiqc_data.json").read_text())
    written = {path.name.removesuffix("_mqc.json") for path in (run / "multiqc").iterdir()}
    assert len(written) == 7
    assert {f"{name}_plot" for name in written - {"bayestx_general"}} <= set(
        data["report_plot_data"]
    )
    general = read_table(run / "qc" / "multiqc_data" / "multiqc_general_stats.txt")
    assert sorted(float(row[-1]) for row in general.rows) == [25.0] + [80.0] * 5
