"""A plane mesh under its own supports and loads, as a function of its nodes and its material."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symcell.client.client import Client
from symcell.client.messages import SpecLike, as_message
from symcell.client.remote_solve import RemoteSolve
from symcell.client.setups import MeshedPart
from symcell.v1 import arrays, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.experiment_pb2 import Setup
from symcell.v1.parts import Part
from symcell.v1.regions import in_box
from symcell.v1.spec_pb2 import DesignSpec


class RemotePart(RemoteSolve):
    """A `RemoteSolve` that reaches a set-up's full load in equal increments.

    `setup` is a `Setup`, or a part's spec with the name of a load `case`; either may be a dict. A
    spec also gives the material, and its `displacement` and `profile` objectives become the probes,
    in order. Regions are placed on `points` once, and keep their nodes as those move.

    The result's `probes` is [increments, probes]. Further keywords are those of `RemoteSolve`.
    """

    def __init__(
        self,
        client: Client,
        points: ArrayLike,
        cells: ArrayLike,
        setup: Setup | SpecLike,
        case: str | None = None,
        increments: int = 4,
        **keys: Any,
    ) -> None:
        if isinstance(setup, DesignSpec) or (isinstance(setup, Mapping) and "domain" in setup):
            own = _of_spec(specs.resolve(as_message(DesignSpec, setup)), case, points, cells)
        elif case is not None:
            raise InvalidInput("case", "applies only to a part's spec")
        else:
            own = {"setup": _by_nodes(as_message(Setup, setup, "setup"), points), "strain": 1}
        super().__init__(client, points, cells, increments=increments, **own | keys)


def _of_spec(
    spec: DesignSpec, case: str | None, points: ArrayLike, cells: ArrayLike
) -> dict[str, Any]:
    if spec.domain != specs.PART:
        raise InvalidInput("domain", f'must be "{specs.PART}", to have supports and loads')
    names = specs.cases(spec)
    if (case := names[0] if case is None and len(names) == 1 else case) not in names:
        raise InvalidInput("case", f"must be one of {', '.join(map(repr, names))}")
    (part := Part(spec)).check()
    setup = MeshedPart(part, arrays.finite(points, "points"), np.asarray(cells)).setup(case)
    strain = specs.full_strain(spec, case)
    return {"setup": setup, "strain": strain, "material": spec.material, "contact": spec.contact}


def _by_nodes(setup: Setup, points: ArrayLike) -> Setup:
    """The set-up with nodes in place of each box. One that is wrong is left for the server."""
    at = arrays.finite(points, "points")
    for entries in setup.supports, setup.loads, setup.springs, setup.probes:
        for region in (entry.region for entry in entries):
            if len(region.box) == 4 and not region.nodes and at.ndim == 2 and len(at.T) > 1:
                region.nodes.extend(np.flatnonzero(in_box(at[:, :2], region.box)))
                if region.nodes:
                    region.ClearField("box")
    return setup
