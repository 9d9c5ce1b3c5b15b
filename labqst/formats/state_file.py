"""A state named on the command line, which may be the path of a JSON file."""

import json
import os

from pydantic import ValidationError

from labqst.errors import InputError
from labqst.formats.text import decode, read_bytes
from labqst.optics.arrays import Matrix
from labqst.optics.states import State

_MOST_BYTES = 20_000_000
_FORM = '{"re": [[…]], "im": [[…]]}'


def read_state(text: str) -> State:
    """The matrix in a JSON file, or else `text` itself. A saved result or run gives its `rho`."""
    if not _is_path(text):
        return text
    try:
        document = json.loads(decode(read_bytes(os.path.expanduser(text), _MOST_BYTES), text))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{text}, line {error.lineno}: not JSON ({error.msg}); write {_FORM}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{text} does not hold a matrix; write {_FORM}") from None
    for key in ("result", "rho"):
        if isinstance(document, dict) and key in document:
            document = document[key]
    try:
        matrix = Matrix.model_validate(document)
        matrix.to_array()
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"[{part!r}]" for part in first["loc"])
        reason = f"{place}: {first['msg'].lower()}" if place else " does not hold a matrix"
        raise InputError(f"{text}{reason}; write {_FORM}") from None
    except ValueError as error:
        raise InputError(f"{text}: {error}") from None
    return matrix


def _is_path(text: str) -> bool:
    # A bare name is never a path, so a stray file called "ghz" or "HD" cannot change the state.
    looks_like_one = any(mark in text for mark in "./\\")
    return text.lower().endswith(".json") or (looks_like_one and os.path.isfile(text))
