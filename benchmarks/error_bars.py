"""How often the 68 % intervals cover the truth, and how often sound counts fail the verdict.

    python benchmarks/error_bars.py [EXPERIMENTS] [PART OF A CASE'S NAME]

Each experiment has all 3ⁿ Pauli settings with 1000 counts each, unless its name says otherwise, and is
analysed with 100 resamples. The four-qubit case takes about a second per experiment.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from labqst.analysis.reconstruct import reconstruct
from tests.analysis.lab import ghz, ginibre, measure, pure

ASKED = (0.62, 0.75)
ONE_DETECTOR = {"letters": "HVDR", "detectors": 1, "rate": 4000}
# Unlike a Bell state, it leaves no outcome dark, so the counts say less about its purity.
SKEW = pure(0.8, 0, 0.2j, 0.4 + 0.4j)
# Name: the true state, how it is measured, and whether its coverage must lie in ASKED.
CASES = {
    "2 qubits, mixed": (0.6 * ghz(2, 1) + 0.4 * ginibre(2), {}, True),
    "2 qubits, nearly pure": (ghz(2), {}, True),
    "2 qubits, nearly pure, 10⁵ per setting": (ghz(2), {"rate": 1e5}, False),
    "2 qubits, nearly pure, 16 projectors": (ghz(2), ONE_DETECTOR, False),
    "2 qubits, pure": (ghz(2, 1), {}, False),
    "2 qubits, skew, 2 % noise": (0.98 * SKEW + 0.02 * np.eye(4) / 4, {}, False),
    "2 qubits, skew, 0.2 % noise": (0.998 * SKEW + 0.002 * np.eye(4) / 4, {}, False),
    "4 qubits, nearly pure": (ghz(4), {}, False),
}


def campaign(name: str, experiments: int) -> bool:
    rho, how, binding = CASES[name]
    target = SKEW if "skew" in name else ghz(len(rho).bit_length() - 1, 1)
    truths = {"fidelity": np.vdot(target, rho).real, "purity": np.vdot(rho, rho).real}
    results, alarms, formula_alarms = [], 0, 0
    for seed in range(experiments):
        counts = measure(rho, seed=seed, **how)
        result = reconstruct(counts, target=target, seed=experiments + seed)
        results.append(result.metrics)
        alarms += result.fit.verdict in ("doubtful", "poor")
        formula_alarms += reconstruct(counts, resamples=0).fit.verdict in ("doubtful", "poor")
    print(f"{name}: {alarms} false alarms in {experiments}, or {formula_alarms} without resamples")
    met = True
    for metric, truth in truths.items():
        misses = np.array([each[metric].value - truth for each in results])
        errors = np.array([each[metric].error for each in results])
        biases = np.array([each[metric].bias or 0.0 for each in results])
        covered = np.mean(np.abs(misses) <= errors)
        met &= not binding or ASKED[0] <= covered <= ASKED[1]
        asked = f" (asked {ASKED[0]:.0%} to {ASKED[1]:.0%})" if binding else ""
        print(
            f"  {metric:8} covered {covered:.1%}{asked}, "
            f"{np.mean(np.abs(misses - biases) <= errors):.1%} less the reported bias; "
            f"error {errors.mean():.5f}, scatter {misses.std():.5f}, true bias {misses.mean():+.5f}, "
            f"reported in {np.mean(biases != 0):.0%} with mean {biases.mean():+.5f}",
            flush=True,
        )
    return met


if __name__ == "__main__":
    experiments = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    chosen = [name for name in CASES if "".join(sys.argv[2:]) in name]
    sys.exit(sum(not campaign(name, experiments) for name in chosen) > 0)
