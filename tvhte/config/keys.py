"""The base of all parts of the config, which refuses unknown keys and names them in errors."""

from collections.abc import Callable
from datetime import date
from types import NoneType
from typing import Annotated, Any, Union

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictStr,
    ValidationError,
    create_model,
    model_validator,
)

from tvhte import options
from tvhte.errors import suggest
from tvhte.keywords import advice_for_keys

IN_QUOTES = "this came as {} and not as text. YAML reads words such as on and NO so; add quotes."


def as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list | tuple) else [value]


def as_text(value: Any) -> Any:
    """Return a date as it was written, before YAML read it as one."""
    return value.isoformat() if isinstance(value, date) else value


def _as_period(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(IN_QUOTES.format(value))
    return options.as_period(value)


Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,59}$")]
Texts = Annotated[list[str], BeforeValidator(as_list)]
Period = Annotated[int | float | str, BeforeValidator(_as_period)]
# A filter's value keeps its type, since only text is known to be what the user typed.
Value = Annotated[StrictStr | StrictBool | int | float, BeforeValidator(as_text)]
Values = Annotated[list[Value], BeforeValidator(as_list)]


class Strict(BaseModel):
    """A part of the config that rejects an unknown key, and suggests the nearest known one."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        ser_json_inf_nan="constants",
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = list(cls.model_fields)
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                advice = advice_for_keys(str(key), known) or suggest(key, known)
                raise ValueError(f"unknown key {key!r}. {advice}")
        return data

    def values_for(self, owner: Any) -> dict[str, Any]:
        """Return the values of the keys that `keys_of(owner)` declared."""
        return {option.name: getattr(self, option.name) for option in options.options_of(owner)}


def keys_of(owner: Any) -> type[Strict]:
    """Return a base class with a key for each option of a dataclass."""
    keys: dict[str, Any] = {
        option.name: (
            _type_of(option),
            Field(
                [] if option.kind == options.Names else option.default, description=option.meaning
            ),
        )
        for option in options.options_of(owner)
    }
    # A generated class has no source code, and pydantic would waste time searching it for
    # docstrings. Its subclasses do have source code, so the setting is restored for them.
    setting = {"use_attribute_docstrings": False}
    base = create_model(f"{owner.__name__}Keys", __base__=Strict, __cls_kwargs__=setting, **keys)
    base.model_config["use_attribute_docstrings"] = True
    return base


def _type_of(option: options.Option) -> Any:
    if option.kind == options.Names:
        return Texts
    if option.is_period:
        return Period | None if NoneType in option.members else Period
    config_types = {
        int: Annotated[int, Field(ge=option.least)],
        options.Window: tuple[Period | None, Period | None],
    }
    return Union[tuple(config_types.get(member, member) for member in option.members)]  # noqa: UP007


def explain(error: ValidationError, spell: Callable[[str], str] = str) -> list[str]:
    """Return one line for each faulty key, without pydantic's names for the types in a union."""
    lines: dict[str, str] = {}
    for fault in error.errors():
        parts = [str(part) for part in fault["loc"]]
        key = ".".join(
            part
            for part in parts
            if not set(part) & set("<[")
            and part not in ("int", "float", "str", "bool", "constrained-int", "EventFile")
        )
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            message = "this key is required."
        elif fault["input"] is None:
            message = "this key is empty. Give it a value, or remove it."
        elif "[key]" in parts:
            message = "a name may hold only letters, digits, - and _; put other text in labels."
        elif fault["type"] in ("string_type", "model_type") and isinstance(
            fault["input"], bool | date
        ):
            message = IN_QUOTES.format(fault["input"])
        elif fault["type"] != "value_error":
            if isinstance(fault["input"], dict) and any(
                reported.startswith(key) for reported in lines
            ):
                continue
            message = f"{message}, not {fault['input']!r}."
        lines.setdefault(key, message)
    return [f"- {spell(key)}: {text}" if key else f"- {text}" for key, text in lines.items()]
