"""Runs the ready job. Beam is slow to import, so Ctrl-C is caught from before that."""

import logging
import sys

from trimstream.streaming._signals import quitting_on_interrupt

if __name__ == "__main__":
    with quitting_on_interrupt():
        logging.disable(logging.WARNING)  # Beam warns of extras that the job does not use
        from ._job import main
        from ._job.failures import hide_runners_reports

        logging.disable(logging.NOTSET)

    hide_runners_reports()
    sys.exit(main())
