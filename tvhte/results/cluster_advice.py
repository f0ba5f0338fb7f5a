"""Advise clustering where the event dates were assigned to groups of units."""

from collections.abc import Iterator

import numpy as np

from tvhte.errors import Caution
from tvhte.panel.events import read_onsets
from tvhte.sample.assignment import assigning_column
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample
from tvhte.spelling import setting


def cluster_warnings(problem: Problem, sample: Sample) -> Iterator[str]:
    if problem.spec.cluster is not None:
        return
    if column := problem.dates_by or _assigning_column(problem, sample):
        yield Caution.of(
            "cluster",
            f"The event dates come by {column}, but the standard errors are clustered by unit. If "
            "the units of a group share their shocks too, the intervals are too short, often by "
            f"half or more. Set {setting('cluster', column)}.",
        )


def _assigning_column(problem: Problem, sample: Sample) -> str | None:
    """Look at the dates as given. The sample has none for a unit that leaves before its event."""
    panel = problem.panel
    dates = read_onsets(panel, problem.event, problem.spec.never_treated).first[sample.rows]
    return assigning_column(panel, sample.rows, np.where(dates < panel.shape[1], dates, np.inf))
