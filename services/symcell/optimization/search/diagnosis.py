"""What kept a run from its target, in words for its user."""

from collections.abc import Iterator
from dataclasses import dataclass

from symcell.optimization.objectives.task import Task
from symcell.optimization.search.best import Best


@dataclass
class Diagnosis:
    failure: str = ""  # why an update or a verification last had to be given up
    stopped_by: str = ""  # why the server ended the run early

    def causes(self, task: Task, step: int, starts: int, best: Best) -> Iterator[str]:
        if self.stopped_by:
            yield self.stopped_by
        elif not task.max_steps:
            yield "max_steps = 0 measures the reference shape, and changes nothing."
        elif step - best.step < task.patience:
            yield f"The design was still improving at max_steps = {task.max_steps}; raise that."
        else:
            yield (
                f"No design after step {best.step} was better, in {starts} "
                "random start(s); try another group or solid fraction."
            )
        if best.bounds:
            yield f"The best design presses against {' and '.join(best.bounds)}."
        if self.failure:
            yield f"Part of the search was cut short: {self.failure}."
