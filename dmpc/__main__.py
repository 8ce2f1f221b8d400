"""`python -m dmpc`."""

import os
import sys

if __name__ == "__main__":
    # A `plants.py` or `network.py` in the user's folder must not stand in for ours.
    if sys.path[0] == os.getcwd() != os.path.dirname(os.path.dirname(__file__)):
        del sys.path[0]
    from dmpc.cli import main

    main()
