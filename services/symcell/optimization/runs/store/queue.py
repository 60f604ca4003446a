"""The order in which waiting runs get a slot.

A single run is one party, and so is a whole sweep. The next slot goes to the party that holds the
fewest, and among those to the one that has gone longest without. Within a sweep it goes to the
least advanced member.
"""

import time
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from symcell.optimization.runs.store.database import Database
from symcell.optimization.runs.store.rows import ACTIVE, QUEUED, RUNNING
from symcell.optimization.runs.store.schema import runs
from symcell.v1 import optimization_pb2 as pb

_PARTY = sa.func.coalesce(runs.c.sweep_id, runs.c.id)
_LONG_LINE, _REREAD_SECONDS = 200, 1.0  # every watcher asks four times a second


class Line(NamedTuple):
    """The runs that could be claimed."""

    places: dict[str, int]
    """Each run's place in the queue, from 1, by its id and in that order."""
    running: int


class Queue:
    """The queue's order, derived from the runs' own rows so that every replica finds the same."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.claimable = sa.or_(
            runs.c.state == QUEUED,
            sa.and_(runs.c.state == RUNNING, runs.c.lease_until < database.now),
        )
        self._recent = (0.0, Line({}, 0))

    def line(self, connection: sa.Connection) -> Line:
        """The order in which runs would be claimed, if slots came free and nothing else changed."""
        served = sa.case((runs.c.epoch > 0, runs.c.updated), else_=0)
        active = runs.c.state.in_(ACTIVE)
        found = connection.execute(
            sa.select(runs.c.id, _PARTY, self.claimable, served, runs.c.number)
            .where(active)
            .order_by(runs.c.steps, runs.c.number)
        ).all()
        of_sweeps = connection.execute(
            sa.select(runs.c.sweep_id, sa.func.max(served))
            .where(runs.c.sweep_id.in_(sa.select(runs.c.sweep_id).where(active)))
            .group_by(runs.c.sweep_id)
        )
        sweep_served = {row[0]: row[1] for row in of_sweeps}
        held = Counter(party for _, party, waits, _, _ in found if not waits)
        running, ranks = held.total(), {}
        for run_id, party, waits, when, number in found:
            if waits:
                ranks[run_id] = held[party], sweep_served.get(party, when), number
                held[party] += 1
        order = sorted(ranks, key=ranks.__getitem__)
        return Line({run_id: place for place, run_id in enumerate(order, 1)}, running)

    def owed_a_slot(self, party: str) -> bool:
        """Whether a party is waiting that holds fewer slots than this run or sweep does."""
        held = sa.func.sum(sa.case((self.claimable, 0), else_=1))
        query = sa.select(_PARTY, held, sa.func.count()).where(runs.c.state.in_(ACTIVE))
        with self._database.read() as connection:
            parties = connection.execute(query.group_by(_PARTY)).all()
        own = sum(slots for name, slots, _ in parties if name == party)
        return any(slots < min(own, count) for _, slots, count in parties)

    def explain(self, messages: Iterable[pb.Run]) -> None:
        """Give each queued run its place, and what it waits for."""
        if not (queued := [run for run in messages if run.state == QUEUED]):
            return
        read_at, line = self._recent
        if (
            len(line.places) < _LONG_LINE
            or time.monotonic() > read_at + _REREAD_SECONDS
            or any(run.id not in line.places for run in queued)
        ):
            with self._database.read() as connection:
                line = self.line(connection)
            self._recent = time.monotonic(), line
        for run in queued:
            run.queue_place = line.places.get(run.id, 1)  # if not there, it has just been claimed
            run.waiting_for = (
                f"a slot, in turn with {line.running} running and {run.queue_place - 1} ahead"
                if line.running
                else "an optimiser to take it; none is working on any run"
            )
