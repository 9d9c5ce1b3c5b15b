"""Reading the tables under `[simulation]` that describe mounts and faults."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from labqst.devices import SetupError


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


TableT = TypeVar("TableT", bound=Table)


def read_table(model: type[TableT], table: Any, place: str) -> TableT:
    """The checked table, or a `SetupError` that names the key and the cure."""
    keys = ", ".join(model.model_fields)
    if not isinstance(table, dict):
        raise SetupError(f"{place} must be a table; its keys are {keys}")
    try:
        return model.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        key = f"{place}.{first['loc'][0]}"
        if first["type"] == "extra_forbidden":
            raise SetupError(f"{key} is not a known key; use one of {keys}") from None
        raise SetupError(f"{key} = {first['input']!r}: {first['msg'].lower()}") from None
