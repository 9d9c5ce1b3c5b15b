"""Every kind of run."""

from typing import Any

from labqst.runs.procedures.base import BaseFindings, Procedure
from labqst.runs.procedures.tomography import Tomography, TomographyRequest
from labqst.runs.setup import Setup

RunRequest = TomographyRequest
Findings = BaseFindings

_PROCEDURES: dict[str, type[Procedure[Any]]] = {
    "tomography": Tomography,
}


def procedure_for(request: RunRequest, setup: Setup) -> Procedure[Any]:
    return _PROCEDURES[request.kind](request, setup)
