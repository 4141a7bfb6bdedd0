import os
import re
import subprocess
import sys
from pathlib import Path

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 200))


def test_parsers_survive_damage_with_bounds_checks_on(tmp_path):
    result = subprocess.run(
        [sys.executable, Path(__file__).with_name("fuzzing.py"), tmp_path, str(EXAMPLES)],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    refused = [int(count) for count in re.findall(r"(\d+) of", result.stdout)]
    assert refused and min(refused) > 0
