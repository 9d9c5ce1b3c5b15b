"""`POST /forecasts`: what a run of any kind would take, without queueing it."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import BaseModel, BeforeValidator, Field

from labqst.api.bodies import JsonRoute, request_of_its_kind
from labqst.api.door import TheDoor
from labqst.api.failures import failures
from labqst.design.model import Design
from labqst.runs.duration import duration_s
from labqst.runs.procedures import RunRequest, procedure_for
from labqst.runs.procedures.base import require_size
from labqst.runs.setup import Setup

router = APIRouter(route_class=JsonRoute, tags=["runs"])


class Forecast(BaseModel):
    points: int = Field(description="Those planned at the start; a run that decides as it goes takes more.")
    counting_s: float = Field(description="The sum of their gates.")
    duration_s: float | None = Field(description="With motion, but without homing.")
    design: Design | None = Field(description="For a tomography.")


@router.post("/forecasts", responses=failures(409, 413, 422))
async def make_forecast(
    door: TheDoor, request: Annotated[RunRequest, BeforeValidator(request_of_its_kind)]
) -> Forecast:
    """Check a request for any kind of run, and say how long it would take. Nothing moves."""
    return await door.lanes.design(lambda: _forecast(request, door.service.setup()))


def _forecast(request: RunRequest, setup: Setup) -> Forecast:
    plan = procedure_for(request, setup).plan()
    require_size(len(plan.steps))
    return Forecast(
        points=len(plan.steps),
        counting_s=sum(step.gate_s for step in plan.steps),
        duration_s=plan.design.duration_s if plan.design else duration_s(setup, plan.steps),
        design=plan.design,
    )
