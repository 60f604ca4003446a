"""`python -m symcell.cli`."""

from symcell.cli.main import main

if __name__ == "__main__":
    main(prog_name="symcell")
