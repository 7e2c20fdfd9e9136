"""Run the command as ``python -m socsurrogate``."""

import sys

from socsurrogate.cli import main

if __name__ == "__main__":
    sys.exit(main())
