"""BLAS and LAPACK round by the CPU that they find, so no result may pass through them."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bayestx

PACKAGE = Path(bayestx.__file__).parent
# These only draw and score. Nothing that they compute feeds a search or a sampler.
PRESENTING = ("report", "evaluation")
BLAS_NAME = re.compile(
    r"(^|\.)(linalg|polynomial)\b|\.dot$|^(np|numpy)\."
    r"(convolve|corrcoef|correlate|cov|inner|matmul|matvec|polyfit|tensordot|vdot|vecdot)$"
)
# numpy multiplies integers, and scipy sparse matrices, in loops of their own.
EXCUSE = re.compile(r"# .*(integers|sparse)")

# OpenBLAS reaches every kernel through one table. Without it, a call ends the process with a
# traceback. This also finds the calls that scipy makes for us.
WITHOUT_BLAS = """
import ctypes, faulthandler, os, sys
import numpy as np, scipy.linalg
from bayestx.cli import compile
from bayestx.cli.main import main

faulthandler.enable()
for library in {line.split()[-1] for line in open("/proc/self/maps") if "openblas" in line}:
    ctypes.c_void_p.in_dll(ctypes.CDLL(library), "gotoblas").value = None
exec(sys.argv[1])
os._exit(0)
"""
EVERY_STAGE = """
drawing = ("evaluate", "report", "run")
compile.ROUNDS = [
    ["\\n".join(job for job in chain.splitlines() if job.split()[0] not in drawing) for chain in r]
    for r in compile.ROUNDS
]
assert main(["compile", "--quiet", "--threads", "1"]) == 0
"""


def blas_lines(source):
    lines = source.splitlines()
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.BinOp | ast.AugAssign) and isinstance(node.op, ast.MatMult):
            if not EXCUSE.search(" ".join(lines[node.lineno - 1 : node.end_lineno])):
                found.add(node.lineno)
        elif isinstance(node, ast.Attribute) and BLAS_NAME.search(ast.unparse(node)):
            found.add(node.lineno)
        elif isinstance(node, ast.ImportFrom):
            if any(BLAS_NAME.search(f"{node.module}.{each.name}") for each in node.names):
                found.add(node.lineno)
    return sorted(found)


def without_blas(code):
    command = [sys.executable, "-c", WITHOUT_BLAS, code]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_search_of_the_source_sees_each_kind_of_call():
    source = "a @ b\na @ b  # sparse\nnp.linalg.solve(a, b)\na.dot(b)\nlinear.convolve(a, b)\n"
    assert blas_lines(source + "from scipy import linalg") == [1, 3, 4, 6]


def test_the_source_names_no_blas_routine():
    found = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path in sorted(PACKAGE.rglob("*.py"))
        if path.relative_to(PACKAGE).parts[0] not in PRESENTING
        for line in blas_lines(path.read_text())
    ]
    assert not found, f"use core/linear.py, or end the line with # sparse or # integers: {found}"


def test_every_stage_runs_with_blas_switched_off():
    trial = without_blas("np.ones((9, 9)) @ np.ones((9, 9))")
    if trial.returncode >= 0:
        pytest.skip("this numpy has no OpenBLAS that can be switched off")
    stages = without_blas(EVERY_STAGE)
    assert stages.returncode == 0, stages.stderr[:3000]
