"""Run the command line as ``python -m tiltec_sk``."""

import sys

from tiltec_sk._cli import main

if __name__ == "__main__":
    sys.exit(main())
