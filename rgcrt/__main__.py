"""``python -m rgcrt`` is the ``rgcrt`` command."""

import sys

from rgcrt._cli import main

if __name__ == "__main__":
    sys.exit(main())
