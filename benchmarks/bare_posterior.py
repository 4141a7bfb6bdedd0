"""Run bayestx with each chain's posterior probability in place of the fitted confidence.

usage: bare_posterior.py COMMAND…, which is of use with `sample`. It shows what the networks add.
"""

import sys
from functools import cache

from bayestx.assembly.confidence.ensemble import linear_ensemble
from bayestx.assembly.sampling import default
from bayestx.cli.main import main

if __name__ == "__main__":
    default.stored_ensemble = cache(lambda name: linear_ensemble(name, {"log_odds": 1.0}))
    sys.exit(main(sys.argv[1:]))
