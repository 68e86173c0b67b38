"""``python -m graphops`` is the ``graphops`` command."""

import sys

from graphops.cli import main

if __name__ == "__main__":
    sys.exit(main())
