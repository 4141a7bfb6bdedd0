import os
import re
import subprocess
import sys

import pytest
from folders import SUPPORT

LONG_RUN = int(os.environ.get("FUZZ_EXAMPLES", 0))
QUICK_EXAMPLES = 200
PARSER_EXAMPLES_PER_STAGE_EXAMPLE = 50  # about their ratio of costs


def fuzz(script, folder, examples):
    result = subprocess.run(
        [sys.executable, SUPPORT / script, folder, str(examples)],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    refused = [int(count) for count in re.findall(r"(\d+) of", result.stdout)]
    assert refused and min(refused) > 0


def test_parsers_survive_damage_with_bounds_checks_on(tmp_path):
    fuzz("fuzzing.py", tmp_path, LONG_RUN or QUICK_EXAMPLES)


@pytest.mark.skipif(not LONG_RUN, reason="compiles every kernel again; set FUZZ_EXAMPLES")
def test_stages_survive_false_contents_with_bounds_checks_on(tmp_path):
    fuzz("fuzzing_stages.py", tmp_path, max(20, LONG_RUN // PARSER_EXAMPLES_PER_STAGE_EXAMPLE))
