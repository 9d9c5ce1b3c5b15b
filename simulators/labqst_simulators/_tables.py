"""Reading one table of `[simulation]`, with errors that name the key and the cure."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from labqst.devices import SetupError


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


TableT = TypeVar("TableT", bound=Table)


def read_table(
    model: type[TableT], table: Any, place: str, defaults: Mapping[str, Any] | None = None
) -> TableT:
    """The table, with `defaults` for the keys that it leaves out."""
    if not isinstance(table, Mapping):
        raise SetupError(f"{place} must be a table, such as {{ key = value }}")
    refuse_unknown(table, model.model_fields, place, "key")
    known = {
        key: value
        for key, value in (defaults or {}).items()
        if key in model.model_fields and value is not None
    }
    try:
        return model.model_validate({**known, **table})
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join([place, *map(str, first["loc"])])
        if first["type"] == "missing":
            raise SetupError(f"{key} is missing; add it") from None
        rule = first["msg"].replace("Input should", "it should")
        raise SetupError(f"{key} cannot be {first['input']!r}: {rule}") from None


def refuse_unknown(names: Iterable[str], known: Iterable[str], place: str, kind: str) -> None:
    known = list(known)
    for name in names:
        if name not in known:
            close = get_close_matches(str(name), known, 1)
            cure = f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}"
            raise SetupError(f"{place}.{name} is not a known {kind}; {cure}")
