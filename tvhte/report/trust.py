"""Says how far a model's results can be trusted, from the kinds of its warnings."""

from collections.abc import Collection, Iterable

from tvhte.report.subjects import Model

# A warning of one of these kinds is a reason to doubt the overall effect.
DOUBTS = {
    "drift": "the treated units were on a different path before the event",
    "cluster": "the errors are not clustered by the groups that share an event date",
    "seasons": "seasonal patterns may pass for effects",
    "outlier": "an outcome is far from all others",
    "influence": "a single unit moves it by more than a standard error",
    "disagreement": "tvhte's two estimators disagree",
    "omitted_lags": "it changes when the covariates' lags are added",
    "mean_path": "the data do not follow the path of effects that the model imposes",
    "explosive": "the effects' autoregression is explosive",
}
NO_TIME_EFFECTS = "it includes whatever else changed at the time of the event"
FEW_CLUSTERS, NOISE = "few_clusters", "noise"  # These kinds are no reason to doubt it.


def doubts_of(model: Model) -> list[str]:
    stored = model.stored
    doubts = [DOUBTS[kind] for kind in stored.warning_kinds if kind in DOUBTS]
    return doubts if stored.time_effects else [NO_TIME_EFFECTS, *doubts]


def statement(doubts: Iterable[str], kinds: Collection[str], few: str, *, relative: bool) -> str:
    """Return the sentences that stand beside the overall effect.

    `kinds` has the kind of each warning on the page, and `few` is from `on_few_clusters`.
    """
    subject = "the units' effects" if relative else "this estimate"
    others = set(kinds) - {*DOUBTS, FEW_CLUSTERS, NOISE}
    reasons = list(dict.fromkeys(doubts))
    if NOISE in kinds and relative:
        reasons.append("the differences between them may be noise")
    if reasons:
        listed = ", and ".join(filter(None, [", ".join(reasons[:-1]), reasons[-1]]))
        sentences = [f"Treat {subject} with caution: {listed}."]
    elif others:
        sentences = [f"A warning on this page may bear on {subject}, so read it first."]
    else:
        sentences = [f"The checks on this page give no reason to distrust {subject}."]
    if NOISE in kinds and not relative:
        sentences.append("The differences between the units' effects may be noise.")
    return " ".join(filter(None, [sentences[0], few, *sentences[1:]]))


def on_few_clusters(model: Model) -> str:
    """Return a sentence if the overall effect has an interval that rests on few clusters."""
    if (
        FEW_CLUSTERS not in model.stored.warning_kinds
        or not model.tables["overall"]["lower"].count()
    ):
        return ""
    noun = "clusters" if model.stored.spec.cluster else model.labels.units
    return f"Its interval allows for the small number of {noun} on which it rests."


def on_unit_intervals(model: Model) -> str:
    """Return the caveat that stands beside a unit's intervals."""
    level = f"{100 * model.stored.look_up.level:g}%"
    text = (
        f"The {level} intervals are meant to cover that share of all units' effects, and may cover "
        "an unusual unit's less often."
    )
    if not model.units_differ:
        return (
            "These estimates are the average effects, and their "
            f"{level} intervals allow for differences between units that are too small to detect."
        )
    if NOISE in model.stored.warning_kinds:
        text += " In this model they may be too short, since noise may pass for a unit's effect."
    return text
