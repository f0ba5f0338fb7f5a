"""Check the paper's application against the lock that comes with the workflow.

That lock is for the archive. Unlike a user's own, it must also serve for BLS's current file, for
the simulated stand-in, and beside further models and other choices of what to report.
"""

import logging
from pathlib import Path

from tvhte.config.workflow import BUILT_IN
from tvhte.errors import listing
from tvhte.locking.changes import Changes
from tvhte.locking.lock_file import read_lock
from tvhte.locking.moves import Move, part_of, side_by_side
from tvhte.locking.record import DatasetRecord

LOG = logging.getLogger("tvhte")
FILE_NAME = "expected.yaml"
CLOSEST = "paper/closest/"
OF_PANEL = ("bls", "outcome", "filter", "aggregate", "join")  # These settings make the panel.
# These numbers do not depend on what a report is asked to show.
OF_FIT = ("sample", "likelihood", "params", "tests", "twfe", "twfe_ar1")
# The stand-in has the archive's means and covariances, on which only these fields of them depend.
OF_MOMENTS = ("units", "loglik", "estimate")
# No revision should move these estimates by more than a constant plus a share of their value.
GROSS = {"sample": (20, 0.0), "params": (0.03, 0.1), "twfe": (0.1, 0.0)}


def faults_of(record: DatasetRecord, workflow: Path) -> list[str]:
    """Return lines that say how the application's numbers are wrong, or none if they are right."""
    expected, source = read_lock(workflow / FILE_NAME)[BUILT_IN], record.data["source"]
    changed = {key for key, value in expected.settings.items() if record.settings[key] != value}
    has_closest = any(name.startswith(CLOSEST) for name in record.numbers)
    if not has_closest:
        LOG.warning("The closest specification was not fitted, so it is not checked.")
    if source == "standin":
        LOG.warning("The data are simulated, so only the point estimates are checked.")

    def is_compared(name: str) -> bool:
        if name.startswith(CLOSEST) and not has_closest:
            return False
        if source == "standin":
            return part_of(name) in OF_FIT and name.endswith(OF_MOMENTS)
        return part_of(name) in OF_FIT or changed <= {"labels", "models", "map", "robustness"}

    changes = Changes(BUILT_IN, expected, record, is_compared)
    if source == "bls" and not changed.intersection(OF_PANEL):
        if years := changes.changed_periods:
            return _after_revision(changes, f"The rates of {listing(years, most=20)}")
        if changes.moves and all(move.name.startswith(CLOSEST) for move in changes.moves):
            return _after_revision(changes, "Puerto Rico's rates")
    if changes.moves:
        return changes.describe()
    LOG.info("%s: all %s expected numbers are reproduced.", BUILT_IN, f"{changes.n_locked:,}")
    return []


def _after_revision(changes: Changes, revised: str) -> list[str]:
    """Report how far the estimates moved, and return those that moved too far for a revision."""
    news = f"BLS has revised its data. {revised} differ from the archive's."
    LOG.warning("%s", "\n".join([news, *changes.table()]))
    if gross := list(filter(_is_gross, changes.moves)):
        return ["These moved further than a revision is likely to explain:", *side_by_side(gross)]
    return []


def _is_gross(move: Move) -> bool:
    if part_of(move.name) not in GROSS or not move.name.endswith(OF_MOMENTS) or move.old is None:
        return False
    absolute, relative = GROSS[part_of(move.name)]
    return move.new is None or abs(move.new - move.old) > absolute + relative * abs(move.old)
