"""Analysing a file of counts that no run here has taken."""

from dataclasses import replace

from pydantic import Field

from labqst.analysis.reconstruct import reconstruct
from labqst.analysis.result import Method, Result
from labqst.formats.options import ReadOptions
from labqst.runs.procedures.base import Progress, Resamples, StateSpec
from labqst.runs.setup import Setup


class FileAnalysis(ReadOptions):
    target: StateSpec | None = None
    method: Method = "mle"
    resamples: Resamples = 100
    drift: bool = Field(default=False, description="Fit a source rate for each setting.")


def analyze_counts(
    data: bytes,
    name: str,
    *,
    setup: Setup | None,
    options: FileAnalysis,
    conf: bytes | None = None,
    progress: Progress | None = None,
) -> Result:
    from labqst.formats.read import parse_counts

    counts = parse_counts(data, name, arms=setup.arms if setup else None, options=options, conf=conf)
    if setup:
        counts = replace(counts, warnings=(*counts.warnings, *setup.optics_warnings()))
        if (counter := setup.bench.counter) and options.window_ns is None and counts.window_ns is None:
            pulse_rate_hz = counts.pulse_rate_hz or counter.pulse_rate_hz
            counts = replace(counts, window_ns=counter.window_ns, pulse_rate_hz=pulse_rate_hz)
    result = reconstruct(
        counts,
        method=options.method,
        target=options.target,
        resamples=options.resamples,
        drift=options.drift,
        progress=progress,
    )
    if setup and setup.calibration:
        result.corrections.append(f"calibration {setup.calibration.id}")
    return result
