"""The event study under the names that users of pyfixest and maketables know."""

from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from tvhte.display.labels import Labels
from tvhte.keywords import checked_keywords
from tvhte.options import check_level
from tvhte.results.copies import Copied
from tvhte.sample.problem import Problem

OVERALL = {"Overall effect": "estimate", "Std. error of overall effect": "std_error"}


def roles_of(problem: Problem) -> dict[str, str]:
    """Return the names of the columns that hold the unit, the period and the cluster."""
    unit, time = str(problem.panel.units.name), str(problem.panel.calendar.labels.name)
    cluster = problem.spec.cluster
    return {"unit": unit, "time": time, "cluster": unit if cluster is None else str(cluster)}


class EventStudyAccessors(ABC):
    """The methods that `Fit` and `TwfeFit` share. All of them read one table, `_estimates`."""

    params = Copied[pd.DataFrame]()
    n_obs: int
    n_units: int
    n_clusters: int
    time_effects: bool
    _labels: Labels
    _roles: dict[str, str]  # as `roles_of` returns them

    @abstractmethod
    def _estimates(self, level: float) -> pd.DataFrame:
        """Return `estimate`, `std_error`, `lower`, `upper` and `p_value` by event time."""

    @abstractmethod
    def _overall(self) -> pd.Series | None:
        """Return the overall effect's `estimate` and `std_error`, if there is one."""

    @checked_keywords
    def tidy(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the event study, with the column names of pyfixest's `tidy()`.

        Args:
            level: The confidence level of the intervals.

        Returns:
            A row for each event time but the reference period, with `Estimate`, `Std. Error`,
            their ratio `t value`, `Pr(>|t|)`, and the ends of the interval, such as `2.5%` and
            `97.5%`. The other coefficients are in `params`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.tidy().loc[0:2].round(2)
                        Estimate  Std. Error  t value  Pr(>|t|)  2.5%  97.5%
            event_time
            0               3.08        0.05    61.27       0.0  2.98   3.18
            1               4.14        0.07    56.50       0.0  3.99   4.28
            2               4.74        0.10    47.60       0.0  4.55   4.94
        """
        check_level(level, "level")
        table, tail = self._estimates(level), 50 * (1 - level)
        columns = {
            "Estimate": table["estimate"],
            "Std. Error": table["std_error"],
            "t value": table["estimate"] / table["std_error"],
            "Pr(>|t|)": table["p_value"],
            f"{round(tail, 10)}%": table["lower"],
            f"{round(100 - tail, 10)}%": table["upper"],
        }
        return pd.DataFrame(columns)

    @checked_keywords
    def coef(self) -> pd.Series:
        """Return the event study's estimates.

        Returns:
            The column `Estimate` of `tidy`, by event time.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> print(f"{fit.coef()[0]:.2f}")
            3.08
        """
        return self.tidy()["Estimate"]

    @checked_keywords
    def se(self) -> pd.Series:
        """Return the standard errors of the event study's estimates.

        Returns:
            The column `Std. Error` of `tidy`, by event time.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> print(f"{fit.se()[0]:.2f}")
            0.05
        """
        return self.tidy()["Std. Error"]

    @checked_keywords
    def confint(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the event study's pointwise confidence intervals.

        Args:
            level: The confidence level of the intervals.

        Returns:
            The last two columns of `tidy`, by event time.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.confint(level=0.9).loc[0:1].round(2)
                        5.0%  95.0%
            event_time
            0           3.00   3.17
            1           4.02   4.26
        """
        return self.tidy(level=level).iloc[:, -2:]

    # maketables looks for the following names, so that it needs to know nothing of tvhte.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """The estimates, named as pyfixest names those of `i(event_time)` so that rows line up."""
        if self._labels.relative:  # there are no average effects
            table = self.params
        else:
            table = self._estimates(0.95).rename(index="event_time::{}".format)
        names = {"estimate": "b", "std_error": "se", "p_value": "p"}
        table = table.rename(columns=names | {"lower": "ci95l", "upper": "ci95u"})
        table = table.assign(t=table["b"] / table["se"]).rename_axis("Coefficient")
        return table[["b", "se", "t", "p", "ci95l", "ci95u"]]

    def __maketables_stat__(self, key: str) -> Any:
        """Return a statistic for the foot of a table, or None if the fit lacks it.

        The keys that we add are also their row labels. A parameter's name gives its estimate.
        """
        if key in OVERALL and (overall := self._overall()) is not None:
            return float(overall[OVERALL[key]])
        loglik = getattr(self, "loglik", None)
        return {
            "N": self.n_obs,
            "Units": self.n_units,
            "n_clusters": self.n_clusters,
            "se_type": f"by: {self._roles['cluster']}",
            "ll": None if pd.isna(loglik) else loglik,
        }.get(key, self.params["estimate"].get(key))

    @property
    def __maketables_depvar__(self) -> str:
        return str(self._labels.outcome)

    @property
    def __maketables_fixef_string__(self) -> str:
        return "+".join([self._roles["unit"], *[self._roles["time"]] * self.time_effects])

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": "CRV", "clustervar": [self._roles["cluster"]]}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return [*OVERALL, "N", "Units"]
