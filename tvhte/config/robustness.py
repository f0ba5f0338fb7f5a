"""The key `robustness` of a dataset: the choices to vary, the groups to leave out, the placebos."""

from collections.abc import Callable, Iterator
from math import prod
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import BeforeValidator, Field, model_validator

from tvhte.config.keys import Strict, Texts, as_list, as_text

MAX_VARIANTS = 2000
Location = str | list[str]  # This is a path, a pattern or a URL, or several paths.


class RobustnessEntry(Strict):
    """Variants of one model, whose overall effects are shown together."""

    model: str | None = None
    """The model that is varied. By default it is the first."""
    vary: dict[str, Any] = {}
    """The values of each dataset key or model option, as a list or by name."""
    combine: Literal["one_at_a_time", "all"] = "one_at_a_time"
    leave_out: Texts = []
    """A column, each of whose values is left out in turn."""
    placebo_shifts: Annotated[list[int], BeforeValidator(as_list)] = []
    """By how many periods the event is moved, such as -3."""
    batch_size: int | None = Field(default=None, ge=1, le=100)
    """The number of variants in a job. By default it is an eighth of them, from 4 to 25."""

    def values_of(self, key: str) -> dict[str, Any]:
        """Return a key's values by their names. A value in a list is its own name."""
        if isinstance(given := self.vary[key], dict):
            return {str(name): value for name, value in given.items()}
        values = given if isinstance(given, list) else [given]
        return {name_of(key, value): value for value in values}

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not (self.vary or self.leave_out or self.placebo_shifts):
            raise ValueError("give `vary`, `leave_out` or `placebo_shifts`.")
        if any(shift >= 0 for shift in self.placebo_shifts):
            raise ValueError("placebo_shifts must be negative, such as -2 for two periods earlier.")
        for key, given in self.vary.items():
            if not (values := self.values_of(key)):
                raise ValueError(f"vary.{key} has no value. Give it some, or remove it.")
            if isinstance(given, list) and len(values) < len(given):
                raise ValueError(f"vary.{key} has two values that read alike. Give each a name.")
        sizes = [len(self.values_of(key)) for key in self.vary]
        count = (prod(sizes) if self.combine == "all" else sum(sizes)) + len(self.placebo_shifts)
        if count > MAX_VARIANTS:
            raise ValueError(
                f"these are {count:,} variants, and the limit is {MAX_VARIANTS:,}. Give fewer "
                "values, or use `combine: one_at_a_time`."
            )
        return self


def name_of(key: str, value: Any) -> str:
    """Write a value as it would be typed, but with no folder in its paths."""

    def plain(item: Any) -> Any:
        if isinstance(item, dict):
            return {str(name): plain(each) for name, each in item.items()}
        return [plain(each) for each in item] if isinstance(item, list | tuple) else as_text(item)

    value = plain(with_locations(key, value, file_names))
    text = yaml.safe_dump(
        [value], default_flow_style=True, width=10**6, allow_unicode=True, sort_keys=False
    )
    return value if isinstance(value, str) else text.strip()[1:-1].replace("'", "")


def file_names(location: Location) -> Location:
    if isinstance(location, str):
        return PurePath(location.partition("?")[0] if "://" in location else location).name
    return [str(file_names(path)) for path in location]


def with_locations(key: str, value: Any, change: Callable[[Location], Location]) -> Any:
    """Return one value of a key, with `change` applied to each place of a file that it names."""
    if key.rpartition(".")[2] in ("path", "url"):
        is_location = isinstance(value, str) or all(isinstance(x, str) for x in as_list(value))
        return change(value) if value and is_location else value
    if isinstance(value, dict):
        return {name: with_locations(str(name), each, change) for name, each in value.items()}
    return (
        [with_locations("", each, change) for each in value] if isinstance(value, list) else value
    )


def vary_with_locations(
    vary: dict[str, Any], change: Callable[[Location], Location]
) -> dict[str, Any]:
    """Return `vary` with `change` applied to the place of every file that it names."""

    def changed() -> Iterator[tuple[str, Any]]:
        for key, given in vary.items():
            if isinstance(given, dict):
                yield key, {name: with_locations(str(key), x, change) for name, x in given.items()}
            else:
                values = given if isinstance(given, list) else [given]
                yield key, [with_locations(str(key), value, change) for value in values]

    return dict(changed())
