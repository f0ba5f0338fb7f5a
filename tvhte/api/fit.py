"""The result of `tvhte.fit`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tvhte.model.specification import MethodName
from tvhte.options import check_choice, options_of
from tvhte.report.questions import Questions
from tvhte.results.fit import FitResults


class Fit(FitResults):
    __doc__ = FitResults.__doc__

    def report(
        self,
        folder: str | os.PathLike[str],
        *,
        labels: Mapping[str, str] | None = None,
        unit_name: str | None = None,
        effects_by: str | Sequence[str] | None = None,
        methods: MethodName | Sequence[MethodName] | None = None,
        seed: int = 0,
        **questions: Any,
    ) -> Path:
        """Write every table and figure, and a page that shows them. Return the page's path.

        Only files that tvhte wrote, and that nobody has changed, are replaced.

        Args:
            folder: Where to write. It may exist, and hold other files.
            labels: Any of `title`, `outcome`, `measure`, `period`, `units` and `source`.
            unit_name: A column of names for the page's look-up.
            effects_by: Unit characteristics by which to report average effects.
            methods: The empirical Bayes methods to show; by default, the preset's.
            seed: Seeds the mixture's search.
            **questions: Any of `balanced`, `controls`, `threshold`, `direction`, `fdr`,
                `explain_by` and `synthetic_did`, as in the methods that answer them.
        """
        from tvhte.report.choices import Analysis, Wording
        from tvhte.report.whole import write_report

        self._estimation.require_convergence()
        for name in questions:
            check_choice("A keyword of report", name, tuple(x.name for x in options_of(Questions)))
        analysis = Analysis.of(
            self._problem.spec, methods, effects_by, seed, Questions(**questions)
        )
        return write_report(self, self._problem, folder, analysis, Wording.of(labels), unit_name)
