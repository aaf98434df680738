"""`python -m sapit_fec` runs the command line."""

from sapit_fec.cli.app import main

if __name__ == "__main__":
    raise SystemExit(main())
