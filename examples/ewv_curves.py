"""Redraw the two ⟨EWV⟩ curves of Mohammadi and Brańczyk, beside what freeing every angle reaches.

python examples/ewv_curves.py [picture.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from labqst.design.ewv import ewv_bound
from labqst.design.retardance import best_retardance, single_plate_ewv
from labqst.design.search import lowest_ewv
from labqst.optics.arms import Arm, Detector, Plate


def two_plate_ewv(retardance_deg: float, *, first_at_zero: bool) -> float:
    arm = Arm("a", (Plate("first", retardance_deg), Plate("second", retardance_deg)), reflected=Detector())
    return lowest_ewv(arm, 3, ((0.0, 0.0),) if first_at_zero else ()).ewv


def main(path: str) -> None:
    advice = best_retardance()
    low, high = advice.within_1_percent_deg
    figure = Figure(figsize=(10, 4), layout="constrained")
    one, two = figure.subplots(1, 2, sharey=True)

    fine, coarse = np.arange(40, 176, 0.5), np.arange(45, 175, 5.0)
    one.plot(fine, [single_plate_ewv(value) for value in fine], label="equally spaced, as in the paper")
    one.plot(coarse, [single_plate_ewv(value, free_angles=True) for value in coarse], label="free angles")
    one.axvspan(low, high, color="C0", alpha=0.12, label=f"within 1 % of {advice.best_deg[0]:g}°")
    one.set(title="Scenario A: one plate, six settings", ylabel="⟨EWV⟩ × total counts", ylim=(9, 22))

    coarse = np.arange(25, 176, 5.0)
    for fixed, label in ((True, "first setting at (0°, 0°), as in the paper"), (False, "free angles")):
        two.plot(coarse, [two_plate_ewv(value, first_at_zero=fixed) for value in coarse], ".-", label=label)
    two.set(title="Scenario B: two equal plates, three settings")

    for panel in (one, two):
        panel.axhline(ewv_bound(2), color="black", linestyle=":", label="lower bound")
        panel.set(xlabel="retardance (°)", xlim=(0, 180), xticks=range(0, 181, 30))
    one.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)
    two.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)
    figure.savefig(path, dpi=120)
    print(
        f"One plate: buy {advice.best_deg[0]:g}° (ewv {advice.ewv:.3f}); {low:g}° to {high:g}° is within 1 %."
    )
    print(f"Wrote {path}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "ewv_curves.png")
