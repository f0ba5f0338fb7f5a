"""Each row of docs/other_packages.md, and the advice on other packages' arguments.

To record R's results again, save the page's `d` as panel.csv, and run
`Rscript other_packages.R panel.csv > other_packages.csv`.
"""

import re
import shlex
from pathlib import Path

import maketables
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from helpers import ROOT
from matplotlib.figure import Figure

import tvhte
from tvhte.cli import main
from tvhte.config.workflow import load_config

PAGE = (ROOT / "docs/other_packages.md").read_text()
ROWS = [
    (their_code.replace("\\|", "|"), our_code, same == "yes")
    for their_code, our_code, same in re.findall(
        r"^\| `(.*?)`.* \| `(.*)` \| (yes|no) \|$", PAGE, re.M
    )
]
RECORDED = pd.read_csv(Path(__file__).with_name("other_packages.csv"), index_col="call")
# Stata is not at hand, and did computes the same estimator as csdid.
IN_R = {
    "estat event": 'aggte(not_yet, type = "dynamic")',
    "estat simple": 'aggte(not_yet, type = "simple")',
}
pytestmark = pytest.mark.filterwarnings("ignore:The model lags the outcome")


@pytest.fixture(scope="module")
def names():
    names = {"pf": pf, "maketables": maketables}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.S)[1], names)
    names["p"] = eval(
        next(their_code for their_code, *_ in ROWS if their_code.startswith("pf.feols")), names
    )
    return names


def numbers(result):
    """Return the estimates and standard errors of a result from either package."""
    if isinstance(result, tvhte.TwfeFit):
        result = result.params
    elif hasattr(result, "tidy"):
        result = result.tidy()
    return pd.DataFrame(result).iloc[:, :2].to_numpy(float)


def test_no_row_of_the_page_is_overlooked():
    assert len(ROWS) == len(re.findall(r"^\| `", PAGE, re.M)) > 20


@pytest.mark.parametrize(
    ("their_code", "our_code", "same"), ROWS, ids=[row[0][:40] for row in ROWS]
)
def test_each_row_runs(their_code, our_code, same, names, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names["d"].to_stata("panel.dta", write_index=False)
    if our_code.startswith("tvhte fit"):
        assert main(shlex.split(our_code)[1:]) == 0
        assert f"{names['fit'].coef()[0]:.4g}" in capsys.readouterr().out
        return
    result = eval(our_code, names)
    in_python = their_code.startswith(("p.", "pf.", "maketables."))
    expected = eval(their_code, names) if in_python else None
    if same:
        expected = expected if in_python else RECORDED.loc[[IN_R.get(their_code, their_code)]]
        np.testing.assert_allclose(numbers(result), numbers(expected), rtol=1e-5)
    elif isinstance(result, Figure):
        assert result.axes[0].has_data()
    elif isinstance(result, tvhte.Fit):
        assert result.coef()[0] == pytest.approx(names["fit"].coef()[0], abs=0.3)
    else:
        assert len(getattr(result, "df", result))


@pytest.mark.parametrize(
    ("their_code", "our_code"),
    {
        "yname": "`outcome`",
        "tname": "`time`",
        "idname": "`unit`",
        "gname": "`event`",
        "vcov": "`cluster`",
        "xformla": "`covariates`",
        "anticipation": "`leads`",
        "alpha": "`level`",
        "level": "confint(level=",
        "clustr": "'cluster'",
    }.items(),
)
@pytest.mark.parametrize("function", [tvhte.fit, tvhte.twfe])
def test_an_unknown_argument_gets_one_line_that_names_ours(function, their_code, our_code):
    with pytest.raises(TypeError) as refusal:  # before the required arguments are missed
        function(**{their_code: "x"})
    assert isinstance(refusal.value, tvhte.SpecificationError)
    assert our_code in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_formulas_and_the_arguments_of_methods_are_translated(names):
    with pytest.raises(TypeError, match="name the columns in `unit`"):
        tvhte.fit("y ~ i(rel) | id + year", data=names["d"])
    with pytest.raises(TypeError, match="name the columns in `unit`"):
        tvhte.twfe("y~d", names["d"])
    with pytest.raises(TypeError, match=r"`leads`\. Only fit"):
        tvhte.twfe(names["d"], anticipation=1)
    with pytest.raises(TypeError, match="to the fit's method compare"):
        tvhte.fit(names["d"], control_group="nevertreated")
    with pytest.raises(TypeError, match="use `estimators`"):
        names["fit"].compare(method="twfe")
    with pytest.raises(TypeError, match="as `level`"):
        names["fit"].confint(alpha=0.1)
    with pytest.raises(TypeError, match=r"`cluster`.*Give that to fit"):
        names["fit"].event_study(vcov="hetero")


def test_flags_and_config_keys_are_translated(capsys):
    assert main(["fit", "a.dta", "--ivar", "id", "--gvar=g", "--time", "t", "--yname", "y"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert all(flag in line for flag in ("--unit", "--event", "--outcome"))
    dataset = {"path": "a.csv", "unit": "id", "time": "t", "event": "g", "yname": "y"}
    with pytest.raises(tvhte.ConfigError, match="use `outcome`"):
        load_config({"datasets": {"study": dataset}})
