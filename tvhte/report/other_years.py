"""The exhibits and the page of the target `other_years`, in words that follow the numbers."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import chdtri

from tvhte.analysis.application import EVENT
from tvhte.analysis.other_years import AFTER, BEFORE, EVENT_TIME, PARAMETERS
from tvhte.counties import breaks
from tvhte.display import figures
from tvhte.display.tables import Sheet
from tvhte.errors import listing
from tvhte.report.choices import Wording
from tvhte.report.html import picture, write_page
from tvhte.report.paper.tables import NULLS
from tvhte.report.subjects import Subject
from tvhte.storage.files import Files, frame_from_json, named, read_json
from tvhte.storage.folders import Folders
from tvhte.storage.source import Source

PAGE = "other_years.html"
FIGURES = ("other_years", "series_breaks")
TITLES = {
    "other_years": "The paper's model in other years",
    "series_breaks": "Steps in the county series from December to January",
    "series_breaks_estimates": "The estimates without one January's step",
}
TESTS = {name: f"Test {k}" for k, name in enumerate(NULLS, 1)}
SIZE = 0.05
WINDOWS = (
    f"Each window has the {BEFORE} years before its event and the {AFTER} after. The mean and the "
    "standard deviation (SD) across counties are of the effects at event time "
    f"{EVENT_TIME}, under a Gaussian prior. The paper's model has AR(2) effects, and a free path "
    "leaves them unrestricted."
)
STEPS = (
    "A step is a county's change from December to January, net of its state's mean change and of "
    "its own median over the years."
)
REMOVAL = (
    "To remove a step, we regress the rate's step on the labour force's, and subtract the fitted "
    "value from the county's rates from that year on."
)


def files(folders: Folders) -> dict[str, Path]:
    exhibits = named(folders.tables(*TITLES) + folders.figures(*FIGURES))
    return exhibits | {"page": folders.results / PAGE}


def present(inputs: Files, outputs: Files) -> None:
    fitted = read_json(inputs["fits"])
    subject = Subject(Source(**fitted["source"]), Wording(), "rate")
    windows, steps, refits = map(frame_from_json, fitted["tables"].values())
    critical = {name: chdtri(df, SIZE) for name, (_, df) in NULLS.items()}
    failed = windows["event"][~windows["converged"]]
    drawn = (
        (
            figures.other_years.windows(windows, EVENT, critical),
            f"{WINDOWS} The paper's window is shaded. A test rejects above the dashed line."
            + (f" The model has no estimate for {listing(failed, 24)}." if len(failed) else ""),
        ),
        (
            figures.other_years.steps(steps, refits, breaks.YEARS, EVENT),
            f"{STEPS} {REMOVAL} The dashed line is the estimate from the data as they are.",
        ),
    )
    for name, (figure, note) in zip(FIGURES, drawn, strict=True):
        annotated = figures.style.annotate(figure, subject.footnote(note))
        figures.style.save(annotated, outputs.figure(name))
    sheets = _windows_sheet(windows), _steps_sheet(steps), _refits_sheet(refits)
    tables = {
        name: asdict(sheet.save(outputs.table(name), TITLES[name], subject.citation))
        for name, sheet in zip(TITLES, sheets, strict=True)
    }
    write_page(
        "other_years.html",
        outputs,
        title="The Great Recession beside other years",
        source=subject.source,
        tables=tables,
        pictures={name: picture(outputs.figure(name)[0]) for name in FIGURES},
        on_windows=f"{_on_effects(windows)} {_on_tests(windows)}",
        on_breaks=f"{_on_steps(steps)} {_on_refits(refits)}",
    )


def _windows_sheet(frame: pd.DataFrame) -> Sheet:
    columns = {"event": "Event", "total": "Mean", "total_sd": "SD", "direct": "Mean|direct"}
    columns |= {"direct_sd": "SD|direct", **TESTS}
    columns |= {"free_total": "Mean|free", "free_total_sd": "SD|free"}
    troubled = frame["problem"] != ""
    remarks = np.where(frame["converged"], "Local maximum", "No estimate")
    shown = frame[list(columns)].rename(columns=columns)
    shown["Remark"] = np.where(troubled, remarks, "")
    decimals = dict.fromkeys(shown.columns, 2) | dict.fromkeys(TESTS.values(), 0)
    untested = frame["event"][frame["converged"] & frame["state_dependence"].isna()]
    note = f"{WINDOWS} The tests are those of the paper's Table 4."
    if len(untested):
        note += (
            f" Test 3 is blank where the first effects are too weak for it ({listing(untested)})."
        )
    if (troubled & frame["converged"]).any():
        note += " At a local maximum, the likelihood is much higher elsewhere; see the CSV file."
    note += _reasons(frame[~frame["converged"]])
    groups = ("Total effect", 2), ("Direct effect", 2), ("Wald statistic", 3), ("Total, free", 2)
    spans = {0: [("", 1), *groups, ("", 1)]}
    return Sheet(frame, note, shown, decimals, spans=spans)


def _steps_sheet(frame: pd.DataFrame) -> Sheet:
    columns = {"year": "January", "n_units": "n_units", "sd_labor_force": "Labour force (%)"}
    columns |= {"sd_rate": "Rate (points)", "correlation": "Correlation"}
    note = f"{STEPS} The correlation is that of the two steps, across counties."
    spans = {0: [("", 2), ("SD across counties", 2), ("", 1)]}
    decimals = dict.fromkeys(columns.values(), 2)
    return Sheet(frame, note, frame.rename(columns=columns), decimals, spans=spans)


def _refits_sheet(frame: pd.DataFrame) -> Sheet:
    shown = frame.drop(columns="problem").rename(columns=TESTS)
    shown["step_removed"] = frame["step_removed"].astype("string").fillna("None")
    decimals = dict.fromkeys(PARAMETERS, 3) | dict.fromkeys(TESTS.values(), 0)
    note = (
        f"These are fits of the paper's model. {STEPS} {REMOVAL} The window of the last rows has "
        f"the break of {breaks.YEARS[0]} at the event time at which the paper's has that of "
        f"{breaks.YEARS[-1]}.{_reasons(frame[frame['problem'] != ''])}"
    )
    return Sheet(frame, note, shown, decimals)


def _reasons(failed: pd.DataFrame) -> str:
    rows = failed[["event", "problem"]].drop_duplicates().to_numpy()
    return "".join(
        f" {event}: {text.partition('. ')[0].removesuffix('.')}." for event, text in rows
    )


def _on_effects(windows: pd.DataFrame) -> str:
    fitted = windows[windows["converged"]].set_index("event")
    if EVENT not in fitted.index or len(fitted) < 2:
        return f"Too few windows could be fitted to compare {EVENT} with others."
    sentences = [f"The paper's model converges in {len(fitted)} of {len(windows)} windows."]
    for name, words in (
        ("total", f"The mean total effect at event time {EVENT_TIME}"),
        ("total_sd", "Its standard deviation across counties"),
    ):
        own, others = fitted[name][EVENT], fitted[name].drop(EVENT)
        larger = int((others > own).sum())
        rank = f"which is exceeded in {larger} of them" if larger else "the largest of all"
        sentences.append(
            f"{words} is {own:.2f} for an event in {EVENT}, {rank}; the highest of the others is "
            f"{others.max():.2f}, in {others.idxmax()}."
        )
    return " ".join(sentences)


def _on_tests(windows: pd.DataFrame) -> str:
    p_values = {label: windows[f"{name}_p_value"].dropna() for name, label in TESTS.items()}
    counts = (f"{label} in {(p < SIZE).sum()} of {len(p)}" for label, p in p_values.items())
    text = f"Where they can be computed, the tests reject at {SIZE:.0%}: {', '.join(counts)}."
    if all(len(p) > 1 and (p < SIZE).all() for p in p_values.values()):
        text += " So their rejections say little about the recession."
    return text


def _on_steps(steps: pd.DataFrame) -> str:
    sd = steps.set_index("year")["sd_labor_force"]
    at_breaks, others = sd[sd.index.isin(breaks.YEARS)], sd[~sd.index.isin(breaks.YEARS)]
    sizes = " and ".join(f"{value:.1f}% in {year}" for year, value in at_breaks.items())
    return (
        "Within states, the step in the counties' labour forces from December to January has a "
        f"standard deviation of {sizes}, against {others.min():.1f}% to {others.max():.1f}% in the "
        "other years."
    )


def _on_refits(refits: pd.DataFrame) -> str:
    variance = refits[refits["event"] == EVENT].set_index("step_removed")["sigma2_eps"]
    if variance.isna().any():
        return ""
    year, as_is, removed = breaks.YEARS[-1], variance.iloc[0], variance.iloc[1:]
    return (
        f"Removing the step of {year} from the rates takes the variance of the effects' shocks "
        f"from {as_is:.3f} to {removed[year]:.3f}. Removing that of any other of the paper's years "
        f"moves it by at most {(removed.drop(year) - as_is).abs().max():.3f}."
    )
