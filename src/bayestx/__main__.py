import sys

from bayestx.cli.main import main

sys.exit(main())
