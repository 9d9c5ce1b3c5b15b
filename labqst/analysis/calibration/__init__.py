"""The bench measures its own plates and detectors."""

from labqst.analysis.calibration.data import Scan
from labqst.analysis.calibration.fit import calibrate
from labqst.analysis.calibration.inputs import require_usable_input
from labqst.analysis.calibration.record import Calibration, Change
from labqst.analysis.calibration.scan import calibration_scans, check_scan

__all__ = [
    "Calibration",
    "Change",
    "Scan",
    "calibrate",
    "calibration_scans",
    "check_scan",
    "require_usable_input",
]
