"""Expand a dataset's `robustness` into its variants. Each is a dataset and a model of its own."""

import copy
import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal, Self

from pydantic import ValidationError

from tvhte.config.datasets import AnalysisEntry, CountyDataset, FileDataset, ModelEntry
from tvhte.config.keys import explain
from tvhte.config.names import OPTIONS
from tvhte.config.robustness import name_of
from tvhte.errors import as_known
from tvhte.spelling import as_key, spelling

Entry = CountyDataset | FileDataset
Kind = Literal["baseline", "variant", "leave_out", "placebo"]
# Besides the overall effect, a fit may give the spread of the units' effects, if all are treated at
# one date. Or it gives only the common parameters and the paper's tests.
Wanted = Literal["overall", "spread", "parameters"]


@dataclass(frozen=True)
class Variant:
    name: str
    kind: Kind
    entry: Entry  # It holds only the keys that make the panel.
    model: ModelEntry
    choices: dict[str, str] = field(default_factory=dict)  # The name of each varied key's value.
    leave_out: str | None = None
    shift: int = 0
    wanted: Wanted = "overall"
    refusal: str = ""  # Why these settings are not valid. `entry` and `model` are then the base's.

    @classmethod
    def of(cls, entry: Entry, model: str) -> Self:
        """Return a model of the config, as it stands."""
        keys = entry.model_dump(
            mode="json", exclude_unset=True, exclude={*AnalysisEntry.model_fields}
        )
        return cls("baseline", "baseline", type(entry)(**keys), entry.active_models[model])

    @cached_property
    def panel_key(self) -> str:
        return _digest(self.entry.model_dump_json())

    @cached_property
    def key(self) -> str:
        """A checksum of all that decides the variant's results."""
        model = self.model.specification
        return _digest(repr([self.panel_key, model, self.leave_out, self.shift, self.wanted]))

    @property
    def scale(self) -> str:
        """What the effects are measured in. Only variants that agree in this can be compared."""
        entry, dose = self.entry, self.model.specification.dose
        scale, combined = entry.outcome.name, entry.aggregate
        # A sum grows with the length of its period, unless it enters a ratio or a logarithm.
        if combined and combined.how == "sum" and not (entry.outcome.per or entry.outcome.log):
            scale += f", summed by {combined.to}"
        return f"{scale}, per unit of {dose}" if dose else scale

    @spelling(OPTIONS, as_key)
    def changed(self, name: str, changes: Mapping[str, Any]) -> Self:
        """Return the variant with other values of some keys, or else with the reason against it."""
        of_model = {key: value for key, value in changes.items() if key in ModelEntry.model_fields}
        of_data = {key: changes[key] for key in changes if key not in of_model and key != "model"}
        try:
            whole = changes.get("model", self.model.model_dump(exclude_unset=True))
            model = ModelEntry.model_validate(
                whole | of_model if isinstance(whole, dict) else whole
            )
            entry = _with_keys(self.entry, of_data) if of_data else self.entry
        except ValidationError as error:
            reason = " ".join(line.removeprefix("- ") for line in explain(error))
            return replace(self, name=name, kind="variant", refusal=reason)
        return replace(self, name=name, kind="variant", entry=entry, model=model)


def variants_of(entry: Entry) -> list[Variant]:
    """Return the model as it stands, and then its variants. A group to leave out counts as one."""
    if (settings := entry.robustness) is None:
        return []
    base = Variant.of(entry, entry.varied_model)
    values = {key: settings.values_of(key) for key in settings.vary}
    if "model" in values:  # A value may name another of the dataset's models.
        named = {key: x.model_dump(exclude_unset=True) for key, x in entry.active_models.items()}
        values["model"] = {
            k: named.get(x, x) if isinstance(x, str) else x for k, x in values["model"].items()
        }
    base = replace(base, choices={key: _present(base, entry, key, values[key]) for key in values})

    variants = []
    for choices in _choices(values, settings.combine):
        name = ", ".join(f"{key}={choice}" for key, choice in choices.items())
        variant = base.changed(name, {key: values[key][choices[key]] for key in choices})
        if (all_choices := base.choices | choices) != base.choices:
            variants.append(replace(variant, choices=all_choices))
    variants += [
        replace(base, name=column, kind="leave_out", leave_out=column)
        for column in dict.fromkeys(settings.leave_out)
    ]
    base = replace(base, wanted="spread" if settings.placebo_shifts else "overall")
    variants += [
        replace(base, name=f"placebo {shift}", kind="placebo", shift=shift)
        for shift in sorted(set(settings.placebo_shifts))
    ]
    return [base, *variants]


def _choices(values: Mapping[str, Mapping[str, Any]], combine: str) -> Iterator[dict[str, str]]:
    if combine == "all":
        yield from (dict(zip(values, names, strict=True)) for names in product(*values.values()))
    else:
        yield from ({key: name} for key in values for name in values[key])


def _present(base: Variant, entry: Entry, key: str, values: Mapping[str, Any]) -> str:
    """Return the name of the value that a key has in the model as it stands."""
    for name, value in values.items():
        if (variant := base.changed(name, {key: value})).key == base.key and not variant.refusal:
            return name
    keys = base.entry.model_dump(mode="json")
    first, _, part = key.partition(".")
    if part:
        value = keys[first].get(part) if isinstance(keys[first], dict) else None
    else:
        keys |= base.entry.model_dump(mode="json", exclude_unset=True)
        keys |= asdict(base.model.specification) | {"model": entry.varied_model}
        value = base.entry.outcome.name if key == "outcome" else keys[key]
    name = name_of(key, as_known(value) if isinstance(value, float) else value)
    return f"{name} (baseline)" if name in values else name


def _with_keys(entry: Entry, changes: Mapping[str, Any]) -> Entry:
    """Return a dataset with other values of some keys. A key with dots names a part of a value."""
    keys = entry.model_dump(mode="json", exclude_unset=True)
    for key in sorted(changes, key=lambda key: key.count(".")):
        *above, last = key.split(".")
        place = keys
        if above and above[0] not in keys:
            keys[above[0]] = entry.model_dump(mode="json")[above[0]]
        for part in above:
            if not isinstance(value := place.get(part), dict):
                value = {"column": value} if part == "outcome" else {}
            place[part] = dict(value)
            place = place[part]
        if last == "path":
            for other in ("url", "sha256"):
                place.pop(other, None)
        place[last] = copy.deepcopy(changes[key])
    return type(entry).model_validate(keys)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def of_sensitivity_table(base: Variant) -> list[Variant]:
    """Return the variants of a model of annual county rates, each with one thing changed."""
    assert isinstance(base.entry, CountyDataset)
    has_territories, shocks = (
        base.entry.bls.selection.territories,
        base.model.specification.effect_shocks,
    )
    other = "transitory" if shocks == "persistent" else "persistent"
    changes: dict[str, dict[str, Any]] = {
        "Baseline": {},
        "Complete counties only": {"bls.min_months": 12},
        f"{other.capitalize()} shocks": {"effect_shocks": other},
        f"{'Without' if has_territories else 'With'} Puerto Rico": {
            "bls.territories": not has_territories
        },
    }
    return [replace(base.changed(name, x), wanted="parameters") for name, x in changes.items()]


def of_placebo_table(base: Variant) -> list[Variant]:
    """Return the application's model, and its placebo at the latest date that identifies it."""
    order, base = base.model.specification.effect_order, replace(base, wanted="spread")
    shift = -1 if order == "free" else -1 - int(order or 1)
    return [base, replace(base, name="placebo", kind="placebo", shift=shift)]
