"""The images, Nextflow modules and Galaxy tools must keep up with the commands that they wrap."""

import argparse
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from bayestx import __version__
from bayestx.cli.main import COMMANDS, command_parser
from bayestx.formats.tables.sheet import read_sheet

ROOT = Path(__file__).parent.parent
GALAXY, NEXTFLOW = ROOT / "galaxy_wrappers", ROOT / "nextflow"
TOOLS = sorted(path.name for path in (ROOT / "tools").iterdir())
GALAXY_TOOLS = [*TOOLS, "annotate", "events"]
MODULES = sorted(path.parent.name for path in NEXTFLOW.glob("modules/bayestx/*/main.nf"))
FLAG = re.compile(r"(?<![\w-])(--[a-z][\w-]*|-[12a-zA-Z])(?![\w-])")
TOOL_SHED_OUTPUTS = {"hisat2": ["output_alignments", "summary_file"], "multiqc": ["html_report"]}
CONDA_NAMES = {"isal": "python-isal", "matplotlib": "matplotlib-base"}


def actions_of(command, subject=None):
    """Each option of a command, with those of its subject, or of all its subjects."""
    parsers = [command_parser(command)]
    for action in parsers[0]._actions:
        if isinstance(action, argparse._SubParsersAction):
            parsers += [action.choices[subject]] if subject else action.choices.values()
    return {flag: a for parser in parsers for a in parser._actions for flag in a.option_strings}


def unknown_flags(script):
    calls = re.findall(
        r"^\s*bayestx (\w+)(?: (\w+)\b)?(.*?)(?=&&|^\s*bayestx |\Z)", script, re.M | re.S
    )
    assert calls
    unknown = []
    for command, word, rest in calls:
        assert command in COMMANDS
        unknown += set(FLAG.findall(rest)) - set(actions_of(command, word))
    return unknown


def module_text(name):
    return (NEXTFLOW / "modules" / "bayestx" / name / "main.nf").read_text()


def galaxy_tool(name):
    return ElementTree.parse(GALAXY / f"{name}.xml").getroot()


def test_the_check_sees_an_option_that_a_command_lacks():
    assert unknown_flags("bayestx sample x --model m\n  ${option('--draws', n)}") == ["--draws"]
    assert unknown_flags("bayestx evaluate diffexpr x --reference y") == ["--reference"]


@pytest.mark.parametrize("name", MODULES)
def test_nextflow_module(name):
    text = module_text(name)
    assert unknown_flags(text.split('"""')[1]) == []
    described = yaml.safe_load((NEXTFLOW / "modules" / "bayestx" / name / "meta.yml").read_text())
    assert [key for item in described["output"] for key in item] == re.findall(r"emit: (\w+)", text)


def test_nextflow_parameters_match_the_schema_and_the_commands():
    assert set(GALAXY_TOOLS) <= set(MODULES)
    schema = json.loads((NEXTFLOW / "nextflow_schema.json").read_text())["properties"]
    block = re.search(r"^params \{(.*?)\}", (NEXTFLOW / "nextflow.config").read_text(), re.M | re.S)
    defaults = dict(re.findall(r"(\w+) = '?(.*?)'?\n", block[1]))
    assert defaults == {name: str(rule.get("default", "null")) for name, rule in schema.items()}
    sources = [path for kind in ("*.nf", "*.config") for path in NEXTFLOW.rglob(kind)]
    used = {name for path in sources for name in re.findall(r"params\.(\w+)", path.read_text())}
    used |= set(
        re.findall(
            r"'(\w+)'",
            re.search(r"channel.value\((\['input.*?\])", (NEXTFLOW / "main.nf").read_text())[1],
        )
    )
    assert used - {"findAll", "containsKey"} == set(schema)
    config = (NEXTFLOW / "conf" / "modules.config").read_text()
    sections = re.findall(r"withName: BAYESTX_(\w+) \{(.*?)\n    \}", config, re.S)
    assert len(sections) > 3
    for module, section in sections:
        actions = actions_of(module.lower())
        assert set(FLAG.findall(section)) <= set(actions)
        for flag, name in re.findall(r"'(-[\w-]+)': params\.(\w+)", section):
            assert schema[name].get("enum", []) == list(actions[flag].choices or [])


@pytest.mark.parametrize("name", GALAXY_TOOLS)
def test_galaxy_tool(name):
    tool = galaxy_tool(name)
    question = galaxy_tool("macros").findtext("token[@name='@QUESTION@']")
    command = tool.findtext("command").replace("@QUESTION@", question)
    assert unknown_flags(re.sub(r"mkdir .*", "", command)) == []
    actions = actions_of(name)
    for parameter in tool.iterfind("inputs//param[@argument]"):
        action = actions[parameter.get("argument")]
        assert [option.get("value") for option in parameter.iter("option")] == list(
            action.choices or []
        )
        if parameter.get("value"):
            assert type(action.default)(parameter.get("value")) == action.default


@pytest.mark.parametrize("name", ["aligned", "denovo", "guided"])
def test_galaxy_workflow_joins_real_inputs_and_outputs(name):
    workflow = yaml.safe_load((GALAXY / "workflows" / f"{name}.gxwf.yml").read_text())
    sources = set(workflow["inputs"])
    for label, step in workflow["steps"].items():
        assert set(step["in"].values()) <= sources
        if label in TOOL_SHED_OUTPUTS:
            sources |= {f"{label}/{output}" for output in TOOL_SHED_OUTPUTS[label]}
            continue
        tool = galaxy_tool(step["tool_id"].removeprefix("bayestx_"))
        sources |= {f"{label}/{output.get('name')}" for output in tool.find("outputs")}
    assert {output["outputSource"] for output in workflow["outputs"].values()} <= sources


def test_galaxy_dataset_names_stay_text(tmp_path):
    names = ['it\'s $(x) "1"', "../up", "é, 2"]
    rows = [{"sample": name, "bam": f"{number}.dat"} for number, name in enumerate(names)]
    (tmp_path / "datasets").write_text(json.dumps(rows))
    table = f"sample\tcondition\n{names[2]}\tfirst\n{names[0]}\tsecond\n"
    (tmp_path / "table").write_text(table)

    def stage():
        command = [sys.executable, GALAXY / "stage_inputs.py", "datasets", "table"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert "no row for '_._up'" in stage().stderr
    (tmp_path / "table").write_text(table + "_._up\tsecond\n")
    assert stage().returncode == 0
    staged = [(s.name, s.bams[0].name, s.condition) for s in read_sheet(tmp_path / "samples.tsv")]
    assert staged[:2] == [(names[2], "2.dat", "first"), (names[0], "0.dat", "second")]


@pytest.mark.parametrize(
    ("files", "before_version"),
    [
        ("containers/Dockerfile", 'image.version="'),
        ("containers/bayestx.def", "image.version "),
        ("containers/conda/meta.yaml", "version: "),
        ("galaxy_wrappers/macros.xml", '"@TOOL_VERSION@">'),
        ("galaxy_wrappers/workflows/*.gxwf.yml", "tool_id: bayestx_\\w+\\s+tool_version: "),
        ("nextflow/nextflow.config", " version = '"),
        ("nextflow/nextflow.config", "bayestx:"),
        ("nextflow/modules/bayestx/*/main.nf", "container 'bayestx:"),
        ("nextflow/modules/bayestx/environment.yml", "bayestx="),
    ],
)
def test_versions_agree(files, before_version):
    pattern = before_version + r"([\d.]+)"
    found = {tuple(set(re.findall(pattern, path.read_text()))) for path in ROOT.glob(files)}
    assert found == {(__version__,)}


def test_the_conda_recipe_has_the_packages_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    bounds = (
        line.split(">=")
        for line in ["python" + project["requires-python"], *project["dependencies"]]
    )
    recipe = yaml.safe_load((ROOT / "containers" / "conda" / "meta.yaml").read_text())
    expected = {f"{CONDA_NAMES.get(name, name)} >={least}" for name, least in bounds}
    assert set(recipe["requirements"]["run"]) == expected
