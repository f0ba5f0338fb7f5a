"""Ids and labels: how they are shown, and which of them may be mistyped or have lost a zero."""

import pandas as pd

from tvhte.errors import as_known
from tvhte.files.strings import as_text, comparable

# The FIPS codes of the states, the District of Columbia and the territories; 0 is the nation.
STATES = frozenset(range(57)) - {3, 7, 14, 43, 52} | {60, 66, 69, 72, 78}
# Counties were numbered 1, 3, 5 and so on, and even numbers went only to those made later. So few
# other series of ids have as many odd ones.
MIN_ODD, MIN_COUNTIES, LAST_COUNTY = 0.8, 20, 840


def are_county_codes(ids: pd.Index) -> bool:
    """Return whether these distinct ids are the FIPS codes of counties, with or without zeros."""
    if not MIN_COUNTIES <= len(ids) <= 5000 or ids.dtype.kind not in "iufOU":
        return False
    codes = pd.to_numeric(pd.Series(ids.astype(object)), errors="coerce")
    states, counties = codes // 1000, codes % 1000
    valid = states.isin(STATES) & (counties <= LAST_COUNTY) & ((states > 0) | (codes == 0))
    return bool(valid.all() and (counties % 2 == 1).mean() >= MIN_ODD)


def id_texts(ids: pd.Series | pd.Index, among: pd.Index) -> pd.Series:
    """Return unit ids as their users know them. `among` holds all of the panel's ids.

    Stata and R store the id 5 as 5.0, which is written as 5. A county's code gets five digits.
    """
    width = 5 if are_county_codes(among) else 0
    texts = [as_known(unit).rjust(width, "0") for unit in ids]
    return pd.Series(texts, getattr(ids, "index", None), dtype=str)


def spelled_alike(labels: pd.Index) -> pd.Index:
    """Return some distinct labels that differ only in case, in spaces or in a final full stop.

    Labels of up to three characters are left aside, since codes such as `aB` and `Ab` may differ.
    """
    if labels.inferred_type != "string":
        return labels[:0]
    plain = comparable(as_text(labels)).str.casefold().str.rstrip(".")
    repeated = plain[plain.duplicated() & (plain.str.len() > 3)]
    return labels[plain.isin(repeated[:1]).to_numpy()]
