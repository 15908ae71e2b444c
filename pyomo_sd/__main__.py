"""`python -m pyomo_sd` is the `pyomo-sd` command."""

import sys

from pyomo_sd.cli.main import main

sys.exit(main())
