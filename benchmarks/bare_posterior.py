"""Run bayestx with each chain's posterior probability in place of the fitted confidence.

usage: bare_posterior.py COMMAND…, which is of use with `sample`. It shows what the networks add.
"""

import sys

from scipy.special import expit

from bayestx.assembly.confidence.table import feature_names
from bayestx.assembly.sampling import default
from bayestx.cli.main import main

LOG_ODDS = feature_names("guided").index("log_odds")  # the same in every network

if __name__ == "__main__":
    default.confidence_of = lambda _, table: expit(table[:, LOG_ODDS])
    sys.exit(main(sys.argv[1:]))
