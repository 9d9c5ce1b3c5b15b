"""Every kind of run."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from labqst.runs.procedures.base import Procedure
from labqst.runs.procedures.calibration import Calibrating, CalibrationFindings, CalibrationRequest
from labqst.runs.procedures.calibration_check import (
    CalibrationCheck,
    CalibrationCheckFindings,
    CalibrationCheckRequest,
)
from labqst.runs.procedures.chsh import Chsh, ChshFindings, ChshRequest
from labqst.runs.procedures.darks import Darks, DarksFindings, DarksRequest
from labqst.runs.procedures.delay import Delay, DelayFindings, DelayRequest
from labqst.runs.procedures.fringe import Fringe, FringeFindings, FringeRequest
from labqst.runs.procedures.series import Series, SeriesRequest
from labqst.runs.procedures.series_findings import SeriesFindings
from labqst.runs.procedures.tomography import Tomography, TomographyRequest
from labqst.runs.setup import Setup


def _with_kind(given: Any) -> Any:
    return {"kind": "tomography"} | given if isinstance(given, dict) else given


RunRequest = Annotated[
    TomographyRequest
    | FringeRequest
    | ChshRequest
    | DelayRequest
    | SeriesRequest
    | CalibrationRequest
    | DarksRequest
    | CalibrationCheckRequest,
    Field(discriminator="kind"),
    BeforeValidator(_with_kind),
]
Findings = Annotated[
    FringeFindings
    | ChshFindings
    | DelayFindings
    | SeriesFindings
    | CalibrationFindings
    | DarksFindings
    | CalibrationCheckFindings,
    Field(discriminator="kind"),
]

_PROCEDURES: dict[str, type[Procedure[Any]]] = {
    "tomography": Tomography,
    "fringe": Fringe,
    "chsh": Chsh,
    "delay": Delay,
    "series": Series,
    "calibration": Calibrating,
    "darks": Darks,
    "calibration_check": CalibrationCheck,
}


def procedure_for(request: RunRequest, setup: Setup) -> Procedure[Any]:
    return _PROCEDURES[request.kind](request, setup)
