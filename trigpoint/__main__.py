"""Lets `python -m trigpoint` stand in for the `trigpoint` command."""

from trigpoint.cli.main import main

if __name__ == "__main__":
    main()
