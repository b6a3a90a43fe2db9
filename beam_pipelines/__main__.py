import sys

from ._job import main

if __name__ == "__main__":
    sys.exit(main())
