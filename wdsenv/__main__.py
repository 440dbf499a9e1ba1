"""Starts the `wdsenv` command, whatever folders of the user's are on the import path."""

import sys
from importlib import import_module

from wdsenv.plugins import prefer_own_packages


def main() -> None:
    """Run the command line. It lives two layers up, so it is found by name."""
    prefer_own_packages()
    import_module("experiments.cli").main(sys.argv[1:])


if __name__ == "__main__":
    main()
