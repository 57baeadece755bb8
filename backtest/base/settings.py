"""The base of every table in a scenario, and its error messages."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from backtest.base.docstrings import docstrings
from backtest.base.errors import BacktestError, suggest

AUTO = "auto"


def _beside_scenario(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path())
    return (folder / path.expanduser()).resolve()


def _auto_or_number(value: Any, as_number: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and value.isalpha() and value != AUTO:
        raise ValueError(f'"{value}" must be a number or "{AUTO}".')
    return value if isinstance(value, str) and value == AUTO else as_number(value)


Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
# The engine turns "auto" into a number before the strategy starts, so its type stays `float`.
WearCost = Annotated[NonNegative, WrapValidator(_auto_or_number)]
ScenarioPath = Annotated[Path, AfterValidator(_beside_scenario)]
_NUMBERS = (
    int,
    float,
    int | None,
    float | None,
    Positive | None,
    NonNegative | None,
    Fraction | None,
)


def _add_descriptions(schema: dict[str, Any], model: type[BaseModel]) -> None:
    """Pydantic can read the docstrings itself, but would parse every class's source on import."""
    for name, field in model.model_fields.items():
        entry = schema["properties"].get(field.alias or name)
        if entry is not None and name in docstrings(model):
            entry.setdefault("description", docstrings(model)[name])


class Settings(BaseModel):
    """Validated, immutable settings. The docstring under a field is its reference entry."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
        json_schema_extra=_add_descriptions,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_slips(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and cls.model_config.get("extra") == "forbid":
            known = {f.alias or name: f.annotation for name, f in cls.model_fields.items()}
            for key, value in values.items():
                if key not in known:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), known)}")
                if isinstance(value, bool) and known[key] in _NUMBERS:
                    raise ValueError(f"{key} must be a number, not {str(value).lower()}.")
        return values

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed."""
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return validate(type(self), kept | changes, "")


Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], values: Any, table: str, folder: Path | None = None) -> Model:
    """Build `model`, or raise an error that names each bad key under `table`.

    Each `ScenarioPath` in it is resolved against `folder`.
    """
    try:
        return model.model_validate(values, context={"folder": folder or Path()})
    except ValidationError as error:
        problems = dict.fromkeys(_describe(problem, table) for problem in error.errors())
        raise BacktestError("\n".join(problems)) from None


def _describe(problem: Mapping[str, Any], table: str) -> str:
    key = ".".join(str(part) for part in (table, *problem["loc"]) if part != "")
    value = problem["input"]
    if problem["type"] == "missing":
        return f"{key} is required. Add it to the scenario."
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
        return f"{key}: {message}" if key else message
    shown = f"<{type(value).__name__}>" if getattr(value, "shape", None) else repr(value)
    message = f"{key} = {shown}: {problem['msg'].replace('Input should', 'it should')}."
    is_fraction = problem["type"] == "less_than_equal" and problem["ctx"]["le"] == 1
    if is_fraction and isinstance(value, int | float) and value <= 100:
        message += f" It is a fraction: write {value / 100:g} for {value:g} %."
    return message
