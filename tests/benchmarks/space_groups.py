"""Meshes the reference shape of each space group, and checks that it is one piece at 20% solid.

python -m tests.benchmarks.space_groups [GROUP ...]
"""

import sys

from tests.benchmarks.timing import local
from tests.solids import reference_cell

from symcell.client import ServiceError
from symcell.v1 import space_groups


def main():
    names, failed, errors = sys.argv[1:] or space_groups.names(), [], [0]
    with local() as client:
        for name in names:
            try:
                unknowns, fraction, pieces = reference_cell(client, name)
            except ServiceError as error:
                print(f"{name}: {error}", flush=True)
                failed.append(name)
                continue
            print(
                f"{name}: {unknowns} unknowns, {fraction:.4f} solid, pieces: {pieces}", flush=True
            )
            errors.append(abs(fraction / 0.2 - 1))
            failed += [name] * int(pieces != 1 or errors[-1] > 0.02)
    print(f"{len(names) - len(failed)} of {len(names)}; solid fractions within {max(errors):.2%}")
    sys.exit(f"failed: {' '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
