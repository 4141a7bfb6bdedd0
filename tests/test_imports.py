"""Imports point one way, and make no circle. Those inside functions and for types count too."""

import ast
from collections import defaultdict
from functools import cache
from pathlib import Path

import bayestx

SOURCE = Path(bayestx.__file__).parent.parent
# A package may import only those before it.
LAYERS = (
    "core",
    "formats",
    "coding",
    "kmers",
    "graph",
    "assembly",
    "quantification",
    "expression",
    "annotation",
    "evaluation",
    "simulation",
    "report",
    "pipeline",
    "api",
    "cli",
    "__main__",
)


def module_name(path):
    return ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in sorted(SOURCE.glob("bayestx/**/*.py"))}


def imported_by(path):
    """The modules of ours that a file names. The top package holds only the version."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}, line {node.lineno}: write the import in full"
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {member if member in MODULES else node.module for member in members}
    return (names & MODULES.keys()) - {"bayestx"}


IMPORTS = [(name, other) for name, path in MODULES.items() for other in sorted(imported_by(path))]


def imports_in_circles(group_of):
    """The imports between groups of modules from which others lead back."""
    crossing = [(a, b) for a, b in IMPORTS if group_of(a) != group_of(b)]
    needs = defaultdict(set)
    for a, b in crossing:
        needs[group_of(a)].add(group_of(b))

    @cache
    def reached_from(group):
        reached, new = set(), {group}
        while new:
            reached |= new
            new = {needed for each in new for needed in needs[each]} - reached
        return reached

    return [f"{a} imports {b}" for a, b in crossing if group_of(a) in reached_from(group_of(b))]


def test_no_circle_between_modules():
    assert len(IMPORTS) > 500
    found = imports_in_circles(lambda module: module)
    assert not found, "\n".join(found)


def test_no_circle_between_folders():
    """A file beside folders is a group of its own, since it may join them or serve them."""
    found = imports_in_circles(lambda module: tuple(module.split(".")[:3]))
    assert not found, "\n".join(found)


def test_only_the_compiler_imports_numba_at_its_top():
    """Any other would bring back most of a command's start."""

    def loads_numba(path):
        nodes = ast.parse(path.read_text(encoding="utf-8")).body
        names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        names += [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
        return any(name.split(".")[0] == "numba" or ".numba_" in name for name in names)

    found = {path.stem for path in MODULES.values() if loads_numba(path)}
    assert found == {"numba_lowering", "numba_pipeline", "numba_private"}


def test_imports_point_one_way():
    def layer(module):
        return LAYERS.index(module.split(".")[1])

    found = [f"{a} imports {b}" for a, b in IMPORTS if layer(a) < layer(b)]
    assert not found, "\n".join(found)
