"""The `symcell` command."""
