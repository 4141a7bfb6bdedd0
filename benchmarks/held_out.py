"""Run bayestx with a confidence that was fitted without one source.

usage: held_out.py WORK SOURCE COMMAND…, where WORK is that of fit_confidence.py. Every real figure
in the manual comes from such a run, with the set's own source left out.
"""

import json
import sys
from pathlib import Path

from bayestx.assembly.confidence import ensemble
from bayestx.cli.main import main

if __name__ == "__main__":
    work, source, *command = sys.argv[1:]
    in_package = ensemble.stored_weights

    def weights(name):
        path = Path(work, f"{name}.without.{source}.json")
        # A map that has no such file never saw the source.
        return json.loads(path.read_text()) if path.exists() else in_package(name)

    ensemble.stored_weights = weights
    sys.exit(main(command))
