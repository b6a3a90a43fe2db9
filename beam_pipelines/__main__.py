"""Runs the ready job. Beam is slow to import, so Ctrl-C is caught from before that."""

import sys

from trimstream.streaming._signals import quitting_on_interrupt

if __name__ == "__main__":
    with quitting_on_interrupt():
        from ._job import main

    sys.exit(main())
