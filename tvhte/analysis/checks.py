"""Computes the tables of the tests, the common parameters, the AR order and the sample."""

import warnings
from typing import Any

import pandas as pd

from tvhte.analysis.fitted import Fitted
from tvhte.errors import TvhteWarning
from tvhte.panel.ids import id_texts

MAX_FREE_HORIZON = 8  # A free path's number of parameters grows with the square of the horizon.


def tests(fitted: Fitted) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=TvhteWarning):
        # The table's note says why any test is not reported.
        return fitted.fit.tests().reset_index()


def params(fitted: Fitted) -> pd.DataFrame:
    return fitted.estimation.params_at(fitted.level).reset_index()


def orders(fitted: Fitted) -> pd.DataFrame:
    orders: list[Any] = [1, 2, 3, fitted.problem.spec.effect_order]
    if fitted.fit.horizon <= MAX_FREE_HORIZON:
        orders.append("free")
    table = fitted.fit.compare_orders(list(dict.fromkeys(orders)))
    return table.reset_index().astype({"effect_order": str})


def left_out(fitted: Fitted) -> pd.DataFrame:
    units = fitted.fit.sample
    return units.assign(unit=id_texts(units["unit"], fitted.problem.panel.units))


def trimmed(fitted: Fitted) -> pd.DataFrame:
    return fitted.fit.trimmed.astype({"period": str})
