"""Run the command line that the wheel carries."""

import os
import sys

from ._private import BINARY


def main() -> None:
    os.execv(BINARY, ["ioplan", *sys.argv[1:]])


if __name__ == "__main__":
    main()
