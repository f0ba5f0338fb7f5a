"""What a report's tables are computed from: the user's choices, the fit and its posteriors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, get_args

import pandas as pd

from tvhte.adapters.estimation import Estimation
from tvhte.adapters.event_study import chosen_units
from tvhte.analysis import refits, shown
from tvhte.arrays import Array
from tvhte.model.specification import MethodName, Specification
from tvhte.options import as_names, check_choice, check_count
from tvhte.results.comparison import default_comparisons
from tvhte.results.cross_check import other_is_slow
from tvhte.results.fit import FitResults
from tvhte.results.posterior import Posterior
from tvhte.results.posterior_tables import with_ranks
from tvhte.results.questions import ReportOptions
from tvhte.sample.problem import Problem


@dataclass(frozen=True)
class Analysis:
    methods: tuple[MethodName, ...]
    # The page's intervals come from this method. It is never a kernel method, since those give no
    # intervals.
    main: MethodName
    effects_by: tuple[str, ...]
    seed: int
    questions: ReportOptions
    # These methods were asked for, but they need a dynamic model.
    omitted: tuple[MethodName, ...] = ()

    @property
    def traits(self) -> tuple[str, ...]:
        return self.effects_by + self.questions.explain_by

    def without_calibration(self) -> Self:
        """Return the same choices with the parametric method in place of the calibrated one."""
        renamed: dict[MethodName, MethodName] = {"calibrated": "parametric"}
        methods = tuple(dict.fromkeys(renamed.get(name, name) for name in self.methods))
        return replace(self, methods=methods, main=renamed.get(self.main, self.main))

    @classmethod
    def of(
        cls,
        spec: Specification,
        methods: Any = None,
        effects_by: Any = None,
        seed: int = 0,
        questions: ReportOptions | None = None,
    ) -> Self:
        preset, methods = spec.defaults, as_names("methods", methods)
        for name in methods:
            check_choice("method", name, get_args(MethodName))
        omitted = tuple(
            name for name in methods if not spec.offer.dynamics and name != "calibrated"
        )
        methods = methods if methods and not omitted else preset.reported
        preferred: tuple[MethodName, ...] = (preset.posterior, "calibrated", "mixture")
        main: MethodName = next((name for name in preferred if name in methods), "parametric")
        return cls(
            methods,
            main,
            as_names("effects_by", effects_by),
            check_count("seed", seed, 0),
            questions or ReportOptions(),
            omitted,
        )


@dataclass(frozen=True)
class Fitted:
    fit: FitResults
    problem: Problem
    estimation: Estimation
    analysis: Analysis
    posteriors: dict[MethodName, Posterior]
    notes: list[str]  # A computation may append to these.
    counties: bool  # The units are real US counties, so they can be clustered by state.

    @property
    def posterior(self) -> Posterior:
        return self.posteriors[self.analysis.main]

    @property
    def level(self) -> float:
        return self.analysis.questions.level

    @cached_property
    def span(self) -> tuple[int | None, int]:
        """The first and the last event time of the event study."""
        return shown.span_of(self.estimation, self.analysis.questions)

    @cached_property
    def averaged_units(self) -> Array:
        """Flags of the treated units behind the event study and the overall effect."""
        return chosen_units(self.estimation, self.span, self.analysis.questions.balanced)[0]

    @cached_property
    def clustered_by_state(self) -> FitResults | None:
        """The fit with the states as clusters, if its units are counties and it has no others."""
        if not self.counties or self.fit.relative or self.problem.spec.cluster:
            return None
        return refits.clustered_by_state(self.problem)

    @cached_property
    def compared_estimators(self) -> list[str]:
        """The names of the estimators that the fit is compared with."""
        names = list(default_comparisons(self.problem.spec))
        if other_is_slow(self.estimation):
            names.remove(self.problem.spec.offer.compared_with)
        return names + ["synthetic_did"] * self.analysis.questions.synthetic_did

    @cached_property
    def selection(self) -> pd.DataFrame:
        """Each treated unit's mean total effect, its rank, and whether `discoveries` selects it."""
        questions, post = self.analysis.questions, self.posterior
        return with_ranks(
            post, post.discoveries(questions.threshold, questions.fdr, None, questions.direction)
        )

    @property
    def has_feedback(self) -> bool:
        return bool(self.problem.spec.predetermined) and not self.fit.relative
