"""`python -m sionna_cp` is `sionna-cp`."""

import sys

from sionna_cp.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
