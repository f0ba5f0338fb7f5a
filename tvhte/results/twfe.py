"""The result of `tvhte.twfe`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from tvhte.adapters.tables import at_level, inference
from tvhte.display import figures
from tvhte.display.labels import Labels
from tvhte.keywords import checked_keywords
from tvhte.options import check_level
from tvhte.prose.summary import Facts, Numbers, Remarks, Summarised, Summary, count_by_reason
from tvhte.results.accessors import EventStudyAccessors, roles_of
from tvhte.results.copies import Copied
from tvhte.sample.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvhte.display.figures.style import Canvas


class TwfeFit(Summarised, EventStudyAccessors):
    """A conventional event-study regression, as `tvhte.twfe` returns it.

    Attributes:
        params: The coefficients of the lagged outcome (`rho_y`), of the event times, which are
            integers, and of the covariates. The columns are those of `Fit.params`.
        effects: The event times' rows alone, with the reference periods at zero.
        n_units: The number of units used.
        n_clusters: The number of clusters.
        time_effects: Whether the regression has time effects.
        sample: Every unit that is left out, in the columns `unit` and `reason`.
        notes: Remarks on how the data were read.
        warnings: Problems in the data that may affect the estimates.
        n_obs: The number of observations in the regression.

    Examples:
        >>> import tvhte
        >>> data = tvhte.simulate(300, event=(4, 6, None)).data
        >>> regression = tvhte.twfe(data, "unit", "time", "outcome", "event")
        >>> regression.effects.loc[-1:1, ["estimate", "std_error"]].round(2)
                    estimate  std_error
        event_time
        -1              0.00        NaN
         0              3.07       0.06
         1              4.09       0.10
    """

    effects = Copied[pd.DataFrame]()
    sample = Copied[pd.DataFrame]()
    notes = Copied[list[str]]()
    warnings = Copied[list[str]]()

    def __init__(
        self,
        params: pd.DataFrame,
        effects: pd.DataFrame,
        n_units: int,
        n_clusters: int,
        time_effects: bool,
        sample: pd.DataFrame,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        n_obs: int = 0,
    ) -> None:
        self.params, self.effects, self.sample = params, effects, sample
        self.n_obs, self.n_units, self.n_clusters = n_obs, n_units, n_clusters
        self.time_effects, self.notes, self.warnings = time_effects, list(notes), list(warnings)
        self._labels, self._roles = Labels("the outcome"), {}
        self._mean: tuple[float, float] | None = None  # the overall effect and its standard error

    @classmethod
    def of(cls, problem: Problem) -> "TwfeFit":
        """Run the regression. This is for tvhte's own use; call `tvhte.twfe`."""
        from tvhte.estimators.twfe import regress  # SciPy's sparse arrays are slow to import

        result = regress(problem.panel, problem.outcome, problem.event, problem.spec)
        params = inference(result.names, result.estimates, result.std_errors)
        times = [name for name in result.names if isinstance(name, int)]
        effects = params.reindex(pd.Index(sorted(times + result.omitted), name="event_time"))
        effects.loc[result.omitted, "estimate"] = 0.0
        fit = cls(
            params,
            effects,
            result.n_units,
            result.n_clusters,
            result.time_effects,
            result.left_out,
            result.notes,
            result.warnings,
            result.n_obs,
        )
        fit._labels = Labels(problem.outcome, dose=problem.spec.dose)
        fit._roles, fit._mean = roles_of(problem), result.overall
        return fit

    def summary(self) -> Summary:
        """Return the coefficients and the sample.

        Returns:
            A string, which a notebook shows as tables.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> regression = tvhte.twfe(data, "unit", "time", "outcome", "event")
            >>> print(regression.summary().splitlines()[0])
            TWFE
        """
        references = self.effects.index[self.effects["std_error"].isna()]
        facts = {
            "Units": f"{self.n_units:,} in {self.n_clusters:,} clusters",
            "Left out": count_by_reason(self.sample),
            "Fixed effects": "units and periods" if self.time_effects else "units",
            "Reference": f"event time {' and '.join(map(str, references))}",
        }
        return Summary.of(
            self._title,
            Numbers(self.params),
            Facts(facts),
            Remarks(self.warnings, "Warning: "),
            Remarks(self.notes),
        )

    @checked_keywords
    def plot(self, *, level: float = 0.95, ax: "Canvas" = None) -> "Figure":
        """Plot the coefficients by event time, with pointwise intervals.

        Args:
            level: The confidence level of the intervals.
            ax: A Matplotlib Axes to draw on. By default there is a new figure.

        Returns:
            The figure. To set it beside other fits, use `tvhte.plot`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> regression = tvhte.twfe(data, "unit", "time", "outcome", "event")
            >>> regression.plot().savefig("twfe.pdf")
        """
        check_level(level, "level")
        tables = {self._title: self._estimates(level).reset_index()}
        effect = f"{self._estimand.capitalize()} effect, with {100 * level:g}% interval"
        return figures.event_studies.several(tables, self._labels, effect, ax)

    def _estimates(self, level: float) -> pd.DataFrame:
        return at_level(self.effects.dropna(subset="std_error"), level)

    def _overall(self) -> pd.Series | None:
        if self._mean is None or self._estimand == "direct":
            return None
        return pd.Series(self._mean, ["estimate", "std_error"])

    @property
    def _estimand(self) -> str:
        """The coefficients are direct effects if the regression has the lag, else total ones."""
        return "direct" if "rho_y" in self.params.index else "total"

    @property
    def _title(self) -> str:
        return "TWFE+AR(1)" if self._estimand == "direct" else "TWFE"
