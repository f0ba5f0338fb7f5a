"""The exit study: the periods just after each spell, forecast as if they were treated."""

from typing import Any

import pandas as pd

from tvhte.adapters.event_study import ends, on_scale
from tvhte.errors import SpecificationError
from tvhte.estimators.forecast.effects import ForecastEffects
from tvhte.estimators.forecast.estimation import forecast
from tvhte.inference.averages import event_study
from tvhte.inference.scales import Scale
from tvhte.options import check_level
from tvhte.sample.cells import select_exits
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample
from tvhte.spelling import named, setting

EXIT_TIMES = 4  # the number of periods beyond the carryover that are shown by default


def exit_study(
    problem: Problem, sample: Sample, span: Any, scale: Scale, level: float
) -> pd.DataFrame:
    """Return the table of `Fit.exit_study`.

    `sample` is the fit's, and shows whether there are spells. The exit study selects its own
    sample.
    """
    if sample.spells is None:
        raise SpecificationError(
            "An exit study needs a treatment that switches off. Give it as a 0/1 column in "
            f"{named('treatment')}, with {setting('estimator', 'forecast')}."
        )
    check_level(level, "level")
    last = ends(span, len(problem.panel.calendar.labels))[1]
    if span is None or span[1] is None:
        last = problem.spec.carryover + EXIT_TIMES - 1
    exits = select_exits(problem, last)
    effects = ForecastEffects(forecast(exits, 0))
    path = on_scale(effects, exits.dose, exits.treated, effects.totals(exits.treated), scale)
    return event_study(effects, path, level)[0]
