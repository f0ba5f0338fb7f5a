"""Exhibits of a model's variants: one table, the specification curve, and the placebos' spread."""

from collections.abc import Iterator

import pandas as pd

from tvhte.display import figures, side_by_side
from tvhte.display.rounding import decimals_for, number_text, with_error
from tvhte.display.tables import Sheet, excludes_zero
from tvhte.errors import listing, with_count
from tvhte.report.choices import ReportOutline
from tvhte.report.exhibit import FigureAndNote, Section, VariantExhibit
from tvhte.report.subjects import Variants

MAX_SCALES = 6  # The figure has room for this many curves.
MAX_PROBLEMS = 6  # The note below the table quotes this many problems.
MAX_LISTED = 30
N_EXTREME = 5  # A longer table shows this many of the lowest and of the highest estimates of a set.
NOT_ONE_DATE = "The units are not all treated at one date, or no placebo could be fitted."


class Robustness(VariantExhibit):
    name, section = "robustness", Section.robustness
    title, caption = "The overall effect under other choices", "Specification curve"

    def table(self, variants: Variants) -> Sheet:
        frame, listed = variants.table, _listed(variants.table)
        by_scale = frame.groupby("scale")[["estimate", "std_error"]]
        places = listed["scale"].map({x: decimals_for(*rows.to_numpy().T) for x, rows in by_scale})
        scales = frame["scale"][frame["estimate"].notna()].unique()
        shown = listed[["variant", *["scale"] * (len(scales) > 1)]].assign(
            estimate=list(map(with_error, listed["estimate"], listed["std_error"], places)),
            **{
                f"{variants.labels.percent} interval": list(
                    map(_interval, listed["lower"], listed["upper"], places)
                )
            },
            n_units=listed["n_units"],
        )
        note = (
            f"Each row is the overall effect of model {variants.model}, with the change it names."
        )
        if len(scales) == 1:
            note += f" Estimates are in {variants.units_of(scales[0])}."
        note += " Standard errors are in parentheses."
        if len(listed) < len(frame):
            note += (
                f" Of a long set, only the {N_EXTREME} lowest and highest estimates are listed; "
                f"the CSV file has all {len(frame):,} rows."
            )
        if (problems := listed["problem"].str.partition(". ")[0].str.removesuffix(".")).any():
            # Problems that differ only in their numbers share a note.
            kinds = pd.factorize(
                problems.str.replace(r"[\d.,]+", "", regex=True).mask(problems == "")
            )[0]
            shown["problem"] = [f"({kind + 1})" if kind >= 0 else "" for kind in kinds]
            first = problems.groupby(kinds).first().loc[0 : MAX_PROBLEMS - 1]
            note += " The CSV file has each row's problem in full; the first of each kind begins:"
            note += "".join(f" ({kind + 1}) {text}." for kind, text in first.items())
        return Sheet(frame, note, shown)

    def figure(self, variants: Variants) -> FigureAndNote:
        fitted = variants.table.dropna(subset="estimate")
        if fitted.empty:
            return figures.effects.statement("No variant has an overall effect."), ""
        varied, baseline = (
            fitted.query("kind in ('baseline', 'variant')"),
            fitted.query("kind == 'baseline'"),
        )
        scales = {variants.table["scale"][0]: baseline} | dict(
            list(varied.groupby("scale", sort=False))
        )
        others = {}
        for column, rows in fitted.query("kind == 'leave_out'").groupby("leave_out", sort=False):
            rows = pd.concat([rows, baseline]).sort_values("estimate", kind="stable")
            others[f"Leaving out one {column} at a time"] = rows.assign(
                label=rows["group"].fillna("(none)")
            )
        if len(placebos := fitted.query("kind == 'placebo'")):
            title = f"Placebos: the event moved by this many {variants.labels.period}"
            others[title] = placebos.assign(label=[number_text(x, 0) for x in placebos["shift"]])
        labelled = {
            f"Overall effect\n({variants.units_of(scale)})": rows
            for scale, rows in list(scales.items())[:MAX_SCALES]
        }
        note = (
            f"The bars are {variants.labels.percent} intervals for variants of model "
            f"{variants.model}."
        )
        if len(varied) > 1:
            note += " The marks below each curve show the choices behind its estimates."
        if len(scales) > MAX_SCALES:
            note += f" Only the first {MAX_SCALES} of {len(scales)} scales are drawn."
        if n_missing := len(variants.table) - len(fitted):
            note += (
                f" The table gives the reasons for {with_count(n_missing, 'variant')} with no "
                "estimate."
            )
        figure = figures.variants.curve(labelled, variants.keys, others)
        return figure, note

    def finding(self, variants: Variants) -> str:
        return " ".join(_sentences(variants))

    def doubt(self, variants: Variants) -> str:
        has_effect = excludes_zero(variants.table.query("kind == 'placebo'")).any()
        return "a placebo event before the real one also has an effect" if has_effect else ""


class PlaceboSpread(VariantExhibit):
    name, section = "robustness_spread", Section.robustness
    title = caption = "The spread of the units' effects, at the true date and at placebo dates"

    def applies(self, outline: ReportOutline) -> bool:
        return outline.placebos

    def has_content(self, variants: Variants) -> bool:
        return len(variants.scores) > 1 and "baseline" in variants.scores

    def table(self, variants: Variants) -> Sheet:
        frame = self._frame(variants)
        if not self.has_content(variants):
            return Sheet(frame, NOT_ONE_DATE)
        rows = frame.set_index("event_time").groupby("variant", sort=False)["spread"]
        shown = side_by_side.joined({name.capitalize(): spread for name, spread in rows})
        return Sheet(
            frame, self._note(variants), shown.reset_index(names="Event time"), users_headers=True
        )

    def figure(self, variants: Variants) -> FigureAndNote:
        if not self.has_content(variants):
            return figures.effects.statement(NOT_ONE_DATE), ""
        return figures.variants.spreads(self._frame(variants), variants.labels), self._note(
            variants
        )

    def finding(self, variants: Variants) -> str:
        frame = self._frame(variants)
        true, is_true = (
            variants.scores["baseline"].set_index("event_time")["spread"],
            frame["variant"] == "true date",
        )
        placebos = frame[~is_true]
        shares = (placebos["spread"] / placebos["event_time"].map(true[true > 0])).dropna()
        if shares.empty:
            return ""
        return (
            "At the placebo dates, the standard deviation of the units' effects is "
            f"{shares.min():.0%} to {shares.max():.0%} of that at the true date."
        )

    def _frame(self, variants: Variants) -> pd.DataFrame:
        columns = ["variant", "event_time", "spread", "units_cover", "average"]
        if not self.has_content(variants):
            return pd.DataFrame(columns=columns)
        frame = pd.concat(variants.scores, names=["variant"]).reset_index("variant")
        return frame.replace({"variant": {"baseline": "true date"}})[columns]

    def _note(self, variants: Variants) -> str:
        return (
            "The numbers are the estimated standard deviations of the total effects in model "
            f"{variants.model}, in {variants.units_of(variants.table['scale'][0])}. With no "
            "untreated units, the placebos are the only measure of how much of that spread "
            "arises with no event."
        )


def _listed(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that a reader sees, with those of one kind and scale together."""
    sets = [table["kind"].replace("baseline", "variant"), "scale", table["leave_out"].fillna("")]
    return pd.concat(
        _extremes(rows) if len(table) > MAX_LISTED and len(rows) > 2 * N_EXTREME + 2 else rows
        for _, rows in table.groupby(sets, sort=False)
    )


def _extremes(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the baseline, the lowest and highest estimates, and a row for each kind of refusal."""
    fitted = rows.dropna(subset="estimate").sort_values("estimate", kind="stable")
    refused = rows[rows["estimate"].isna()].drop_duplicates("problem").head(3)
    kept = pd.concat(
        [rows[rows["kind"] == "baseline"], fitted.head(N_EXTREME), fitted.tail(N_EXTREME), refused]
    )
    return kept[~kept.index.duplicated()]


def _interval(lower: float, upper: float, places: int) -> str:
    return "" if pd.isna(lower) else f"{number_text(lower, places)} to {number_text(upper, places)}"


def _excluding_zero(rows: pd.DataFrame) -> str:
    count, n_intervals = int(excludes_zero(rows).sum()), rows["lower"].count()
    if not n_intervals:
        return "no interval could be estimated"
    if n_intervals == 1:
        return f"the one interval {'excludes' if count else 'includes'} zero"
    if not count:
        return "every interval includes zero"
    return f"{count:,} of the {n_intervals:,} intervals exclude{'s' * (count == 1)} zero"


def _sentences(variants: Variants) -> Iterator[str]:
    table, fitted = variants.table, variants.table.dropna(subset="estimate")

    def texts(rows: pd.DataFrame, *values: float) -> list[str]:
        places = decimals_for(rows["estimate"], rows["std_error"])
        return [number_text(value, places) for value in values]

    varied = fitted.query("kind in ('baseline', 'variant')")
    scales = list(varied.groupby("scale", sort=False)) if len(varied) > 1 else []
    for scale, rows in scales[:MAX_SCALES]:
        low, high, median = texts(rows, *rows["estimate"].agg(["min", "max", "median"]))
        subject, units = f"the overall effect of model {variants.model}", variants.units_of(scale)
        if len(rows) == 1:
            yield f"In the variant {rows['variant'].iloc[0]}, {subject} is {low} {units}."
        else:
            yield (
                f"Over {len(rows):,} specifications, {subject} runs from {low} to {high} {units}, "
                f"with a median of {median}; {_excluding_zero(rows)}."
            )
    for column, rows in fitted.query("kind == 'leave_out'").groupby("leave_out", sort=False):
        lowest, highest = (rows.loc[rows["estimate"].agg(end)] for end in ("idxmin", "idxmax"))
        low, high = texts(rows, lowest["estimate"], highest["estimate"])
        yield (
            f"Leaving out one {column} at a time, the overall effect of model {variants.model} "
            f"runs from {low} (without {lowest['group']}) to {high} (without {highest['group']})."
        )
    if len(rows := fitted.query("kind == 'placebo'")):
        pairs = zip(texts(rows, *rows["estimate"]), rows["shift"], strict=True)
        estimates = listing(f"{text} at {number_text(shift, 0)}" for text, shift in pairs)
        verb = "effects are" if len(rows) > 1 else "effect is"
        yield (
            f"With the event moved to earlier {variants.labels.period}, the placebo {verb} "
            f"{estimates}; {_excluding_zero(rows)}."
        )
    if n_missing := len(table) - len(fitted):
        yield f"There is no overall effect for {n_missing:,} of the {len(table):,} variants."
