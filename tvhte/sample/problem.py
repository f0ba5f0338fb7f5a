"""What is to be fitted."""

from dataclasses import dataclass
from typing import Any

from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.sample.selection import Sample, select_sample


@dataclass(frozen=True)
class Problem:
    panel: Panel
    outcome: str
    event: Any  # an `Event`, or its date or column
    spec: Specification

    def sample(self) -> Sample:
        return select_sample(self.panel, self.outcome, self.event, self.spec)
