"""`python -m dro_xva` is the `dro-xva` command."""

import os
import sys

from dro_xva.cli import main

if __name__ == "__main__":
    if sys.path[0] == os.getcwd():  # searched last, so that a user's validation.py hides nothing
        sys.path.append(sys.path.pop(0))
    main()
