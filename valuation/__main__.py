"""Starts the command line. It imports nothing until it is ready for Ctrl-C."""

import sys

_INTERRUPTED = 130


def main() -> None:
    try:
        from valuation import process

        process.run()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


if __name__ == "__main__":
    main()
