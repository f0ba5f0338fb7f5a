"""A fit with its posteriors, from which the tables of a report are computed."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from tvhte.adapters.estimation import Estimation
from tvhte.analysis.choices import Analysis
from tvhte.model.specification import MethodName
from tvhte.results.comparison import default_comparisons
from tvhte.results.cross_check import other_is_slow
from tvhte.results.fit import FitResults
from tvhte.results.posterior import Posterior
from tvhte.results.posterior_tables import with_ranks
from tvhte.sample.problem import Problem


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
