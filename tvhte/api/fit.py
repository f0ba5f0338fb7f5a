"""The result of `tvhte.fit`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tvhte.model.specification import MethodName
from tvhte.options import check_choice, options_of
from tvhte.results.fit import FitResults
from tvhte.results.plots import FitPlots
from tvhte.results.questions import ReportOptions


class Fit(FitPlots):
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
        """Write every table and figure, and a page that shows them, as `tvhte fit --out` does.

        Only files that tvhte wrote, and that nobody has changed, are replaced.

        Args:
            folder: Where to write. It may exist, and hold other files.
            labels: Words for the page and the axes, under any of the keys `title`, `outcome`,
                `measure`, `period`, `units` and `source`.
            unit_name: A column of names, by which the page lets a reader look up a unit.
            effects_by: Unit characteristics by which to report average effects.
            methods: The methods of `posterior` to show. By default they are the preset's.
            seed: The seed of the mixture's random starts.
            **questions: Options of the report's tables. They are `balanced`, as in `event_study`;
                `controls`, as in `compare`; `threshold`, `direction` and `fdr`, as in
                `Posterior.discoveries`; `explain_by`, the columns for `explain`; and
                `synthetic_did=True`, which adds that estimator to the comparison.

        Returns:
            The path of the page.

        Raises:
            OverwriteError: The report would replace a file that tvhte did not write, or one that
                has been edited since.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", estimator="forecast")
            >>> fit.report("report", labels={"title": "A simulated event"}).name
            'index.html'
        """
        from tvhte.analysis.fitted import Analysis
        from tvhte.report.choices import Wording
        from tvhte.report.single_fit import write_report

        self._estimation.require_convergence()
        for name in questions:
            check_choice(
                "A keyword of report", name, tuple(x.name for x in options_of(ReportOptions))
            )
        analysis = Analysis.of(
            self._problem.spec, methods, effects_by, seed, ReportOptions(**questions)
        )
        return write_report(self, self._problem, folder, analysis, Wording.of(labels), unit_name)
