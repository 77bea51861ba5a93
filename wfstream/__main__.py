"""Makes `python -m wfstream` the same as the `wfstream` command."""

from wfstream.cli import main

if __name__ == "__main__":
    main()
