"""The result of `tvhte.twfe`."""

from dataclasses import dataclass, field

import pandas as pd

from tvhte.results.summary import Facts, Numbers, Remarks, Summarised, Summary, tally
from tvhte.results.tables import inference
from tvhte.sample.problem import Problem


@dataclass(frozen=True, repr=False, eq=False)
class TwfeFit(Summarised):
    """A conventional event-study regression.

    Attributes:
        params: Indexed by `rho_y` (if lagged), the event times as integers, and the covariates;
            the columns are those of `Fit.params`.
        effects: The event times alone, with the reference periods at zero.
        n_units: Number of units used.
        n_clusters: Number of clusters.
        time_effects: Whether the regression has time effects.
        sample: Every unit left out, and why.
        notes: How the data were read.
        warnings: What in them needs care.
    """

    params: pd.DataFrame
    effects: pd.DataFrame
    n_units: int
    n_clusters: int
    time_effects: bool
    sample: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, problem: Problem) -> "TwfeFit":
        from tvhte.estimators.twfe import regress  # SciPy's sparse arrays are slow to import

        result = regress(problem.panel, problem.outcome, problem.event, problem.spec)
        params = inference(result.names, result.estimates, result.std_errors)
        times = [name for name in result.names if isinstance(name, int)]
        effects = params.reindex(pd.Index(sorted(times + result.omitted), name="event_time"))
        effects.loc[result.omitted, "estimate"] = 0.0
        return cls(
            params,
            effects,
            result.n_units,
            result.n_clusters,
            result.time_effects,
            result.left_out,
            result.notes,
            result.warnings,
        )

    def summary(self) -> Summary:
        """Return the estimates and the sample as text."""
        references = self.effects.index[self.effects["std_error"].isna()]
        facts = {
            "Units": f"{self.n_units:,} in {self.n_clusters:,} clusters",
            "Left out": tally(self.sample),
            "Fixed effects": "units and periods" if self.time_effects else "units",
            "Reference": f"event time {' and '.join(map(str, references))}",
        }
        title = "TWFE+AR(1)" if "rho_y" in self.params.index else "TWFE"
        return Summary.of(
            title,
            Numbers(self.params),
            Facts(facts),
            Remarks(self.warnings, "Warning: "),
            Remarks(self.notes),
        )
