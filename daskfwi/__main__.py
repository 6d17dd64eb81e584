"""``python -m daskfwi`` is the command line."""

from daskfwi.cli import main

if __name__ == "__main__":
    main()
