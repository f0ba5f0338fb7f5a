"""Advise clustering where the event dates were assigned to groups of units."""

from collections.abc import Iterator

from tvhte.errors import Caution
from tvhte.sample.assignment import assigning_column
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample
from tvhte.spelling import setting


def cluster_warnings(problem: Problem, sample: Sample) -> Iterator[str]:
    if problem.spec.cluster is not None:
        return
    if column := problem.dates_by or assigning_column(problem.panel, sample.rows, sample.event):
        yield Caution.of(
            "cluster",
            f"The event dates come by {column}, but the standard errors are clustered by unit. If "
            "the units of a group share their shocks too, the intervals are too short, often by "
            f"half or more. Set {setting('cluster', column)}.",
        )
