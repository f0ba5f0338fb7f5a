"""Computes the tables that summarise the unit-level effects."""

import numpy as np
import pandas as pd

from tvhte.analysis.fitted import Fitted
from tvhte.arrays import spread_evenly
from tvhte.display.probability import count_by_probability
from tvhte.panel.ids import id_texts

MAX_RANKED, N_TOP = 4000, 10


def spread(fitted: Fitted) -> pd.DataFrame:
    spread = fitted.posterior.spread()
    bounded = spread["sd_upper"].notna().any()
    return (spread if bounded else spread.drop(columns=["sd_lower", "sd_upper"])).reset_index()


def probability(fitted: Fitted) -> pd.DataFrame:
    return count_by_probability(fitted.posterior.probability_positive())


def ranks(fitted: Fitted) -> pd.DataFrame:
    """Order the units by their mean total effects.

    If there are more than a figure can show, keep both ends and an evenly spaced selection.
    """
    units = fitted.selection.sort_values("rank")
    top = np.arange(min(N_TOP + 1, len(units)))
    positions = sorted({*top, *(len(units) - 1 - top), *spread_evenly(len(units), MAX_RANKED)})
    frame = units.iloc[positions].reset_index()
    affected = fitted.posterior.share_affected() if "probability_zero" in units else np.nan
    counts = {"discoveries": units["selected"].sum(), "affected": affected}
    return frame.assign(unit=id_texts(frame["unit"], fitted.problem.panel.units), **counts)


def explanation(fitted: Fitted) -> pd.DataFrame:
    if (columns := fitted.analysis.questions.explain_by) and not fitted.fit.relative:
        return fitted.fit.explain(columns, level=fitted.level).reset_index()
    inference = ["estimate", "std_error", "lower", "upper", "p_value"]
    return pd.DataFrame(columns=["term", *inference, "share_explained", "n_units", "df"])
