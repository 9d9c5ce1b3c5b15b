"""State tomography."""

from collections.abc import Sequence
from dataclasses import replace

from labqst.analysis.calibration import with_calibration_error
from labqst.analysis.reconstruct import reconstruct
from labqst.design.forecast import expected_error
from labqst.design.plan import make_design
from labqst.errors import InputError
from labqst.optics.states import density_matrix
from labqst.runs.procedures.base import (
    Conclusion,
    FigureFormat,
    Procedure,
    Progress,
    require_size,
)
from labqst.runs.procedures.tomography_request import USUAL_GATE_S, TomographyRequest
from labqst.runs.records import Plan, Point, Step

__all__ = ["Tomography", "TomographyRequest"]


class Tomography(Procedure[TomographyRequest]):
    def plan(self) -> Plan:
        request, setup = self.request, self.setup
        target = None if request.target is None else density_matrix(request.target, len(setup.arms))
        design = make_design(
            setup.arms,
            settings=request.settings,
            scheme=request.scheme,
            custom=request.custom,
            drives=setup.analyser_drives,
            exchange_ports=request.exchange_ports,
        )
        require_size(len(design.settings))
        steps = [
            Step(angles_deg=setting, gate_s=request.gate_s or USUAL_GATE_S) for setting in design.settings
        ]
        design.duration_s = setup.duration_s(steps)
        design.warnings += setup.stale_warnings()
        if request.rate_hz:
            design.expected_error = expected_error(
                setup.arms,
                design.settings,
                gate_s=request.gate_s or USUAL_GATE_S,
                rate_hz=request.rate_hz,
                target=target,
            )
        return Plan(steps=steps, design=design)

    def conclude(self, plan: Plan, points: Sequence[Point], progress: Progress | None = None) -> Conclusion:
        request = self.request
        counts = replace(self.setup.counts(points), warnings=tuple(self.setup.optics_warnings()))
        result = reconstruct(
            counts,
            method=request.method,
            target=request.target,
            resamples=request.resamples,
            drift=bool(request.drift),
            progress=progress,
        )
        if request.resamples and (record := self.setup.calibration) and record.optics:
            readings = [point.angles_deg for point in points]
            result = with_calibration_error(
                result, record.optics, self.setup.arms, readings, counts, drift=bool(request.drift)
            )
        return Conclusion(result=result)

    def figure(self, conclusion: Conclusion, file_format: FigureFormat, title: str) -> bytes:
        from labqst.formats.figure import rho_figure

        if conclusion.result is None:
            raise InputError("this run has no result yet")
        return rho_figure(conclusion.result, file_format, title=title)
