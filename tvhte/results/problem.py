"""What is to be fitted."""

from dataclasses import dataclass
from typing import Any

from tvhte.model.design import Design
from tvhte.model.sample import select_sample
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel


@dataclass(frozen=True)
class Problem:
    panel: Panel
    outcome: str
    event: Any  # an `Event`, or its date or column
    spec: Specification

    def design(self) -> Design:
        sample = select_sample(self.panel, self.outcome, self.event, self.spec)
        return Design(sample, self.spec.with_indicators(sample.indicators))
