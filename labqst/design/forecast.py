"""The standard errors that a design will give, before anything is measured.

The Fisher information alone overstates them for nearly pure states, whose estimates are held in by the edge
of the physical states. So a few hundred seeded experiments are drawn, and all are fitted at once.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np

from labqst.design.bloch import joint_matrix
from labqst.design.ewv import matrix_ewv
from labqst.design.route import Setting
from labqst.errors import InputError
from labqst.optics.arms import Arm
from labqst.optics.arrays import Complex, Real
from labqst.optics.states import PAULIS, density_matrix

MOST_FORECAST_ARMS = 4
_MOST_ELEMENTS = 6_000_000
_MOST_ITERATIONS = 300
_OVER_RELAXATION = 1.7


def expected_error(
    arms: Sequence[Arm],
    settings: Sequence[Setting],
    *,
    gate_s: float,
    rate_hz: float,
    target: Complex | None = None,
    state: Complex | None = None,
) -> dict[str, float]:
    """The scatter of the likeliest state's "purity", "fidelity" (with a target) and elements ("rho", rms).

    `rate_hz` is the coincidence rate summed over all ports, as if each had a detector of relative efficiency
    one. `state` defaults to the target, or else to an average over pure states. The answer is empty where
    the fit would be too large: beyond four arms, or some 20,000 counts on four.
    """
    if not (gate_s > 0 and rate_hz > 0 and 1e-9 <= gate_s * rate_hz <= 1e15):
        raise InputError(
            "a forecast needs a gate and a count rate above 0, and at most 10¹⁵ counts a setting"
        )
    size = 2 ** len(arms)
    counted = len(settings) * math.prod(len(arm.ports) for arm in arms)
    if len(arms) > MOST_FORECAST_ARMS or counted * size**2 > _MOST_ELEMENTS:
        return {}
    matrix = _matrix(arms, settings) * gate_s * rate_hz
    target = None if target is None else density_matrix(target, len(arms))
    state = target if state is None else density_matrix(state, len(arms))
    if state is None:
        return _averaged_over_states(matrix, size)

    paulis = np.array([reduce(np.kron, factors) for factors in product(PAULIS, repeat=len(arms))])
    estimates = _fit_experiments(matrix, paulis, np.einsum("kij,ji->k", paulis, state).real)
    errors = {"purity": float((np.abs(estimates) ** 2).sum(axis=(1, 2)).std())}
    if target is not None:
        errors["fidelity"] = float(_fidelities(estimates, target).std())
    return errors | {"rho": math.sqrt(estimates.var(axis=0).mean())}


def _matrix(arms: Sequence[Arm], settings: Sequence[Setting]) -> Real:
    try:
        readings = [
            np.array([[row[mount] for mount in arm.mounts] for row in settings], float) for arm in arms
        ]
    except KeyError as error:
        raise InputError(f"a setting gives no angle for mount {error}; give one for every mount") from None
    if not settings or not all(np.isfinite(table).all() for table in readings):
        raise InputError("a forecast needs settings, with finite angles")
    matrix = joint_matrix(arms, readings)
    if math.isinf(matrix_ewv(matrix)):
        raise InputError(
            "the settings are not informationally complete, so no error can be forecast; add more"
        )
    # Only ratios of efficiencies mean anything: each arm's are taken relative to the one nearest to 1.
    units = [
        min((port.efficiency for port in arm.detectors), key=lambda value: abs(value - 1)) for arm in arms
    ]
    return matrix / math.prod(units)


def _averaged_over_states(matrix: Real, size: int) -> dict[str, float]:
    """From the mean counts, ignoring the edge of the physical states, so it errs on the large side."""
    variances = np.linalg.inv(matrix.T @ (matrix / matrix[:, :1])).diagonal()
    # Over pure states, each Pauli product has the mean square 1/(d + 1).
    purity = 2 / size * math.sqrt(variances[1:].sum() / (size + 1))
    return {"purity": purity, "rho": math.sqrt(variances[1:].sum() / size**3)}


def _draw_counts(means: Real, informative: Real, experiments: int) -> Real:
    """Poisson counts whose sample covariance is exact along the orthonormal columns of `informative`."""
    random = np.random.default_rng(0)
    normal = random.standard_normal((experiments, len(means)))
    normal -= normal.mean(axis=0)
    along = normal @ informative
    left, _, right = np.linalg.svd(along, full_matrices=False)
    normal += (math.sqrt(experiments) * left @ right - along) @ informative.T
    # The Cornish-Fisher series of the Poisson quantile, which fails only for small means.
    counts = np.maximum(means + np.sqrt(means) * normal + (normal**2 - 1) / 6, 0)
    counts[:, means < 5] = random.poisson(means[means < 5], (experiments, int((means < 5).sum())))
    return counts


def _fit_experiments(matrix: Real, paulis: Complex, truth: Real) -> Complex:
    """Maximum-likelihood states of simulated experiments, by the alternating direction method of multipliers.

    Each round is a closed form for the Poisson likelihood, a projection on to positive matrices, and a
    linear solve that reconciles the two and is the same for all experiments.
    """
    size = paulis.shape[-1]
    flat = paulis.reshape(len(paulis), -1)
    means = np.maximum(matrix @ truth, 0)
    # Weights near the likelihood's curvature make it converge in tens of rounds.
    variance = np.maximum(means, np.minimum(1 + 0.03 * np.sqrt(matrix[:, 0]), matrix[:, 0]))
    left, singular, _ = np.linalg.svd(matrix / np.sqrt(variance)[:, None], full_matrices=False)
    counts = _draw_counts(means, left, 600 if size <= 4 else 300)
    weighted, stiffness = matrix / variance[:, None], math.exp(2 * np.log(singular).mean())
    solve = np.linalg.inv(matrix.T @ weighted + stiffness * np.eye(len(truth)))

    # Each copy of the unknowns is held as its value plus its scaled multiplier.
    loose_counts = counts.copy()
    loose_state = np.linalg.solve(matrix.T @ weighted, (counts @ weighted).T).T
    for _ in range(_MOST_ITERATIONS):
        half = (loose_counts - variance) / 2
        fitted = half + np.sqrt(half**2 + variance * counts)
        values, vectors = np.linalg.eigh((loose_state @ flat).reshape(-1, size, size) / size)
        states = (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.conj().swapaxes(1, 2)
        physical = (states.reshape(len(states), -1) @ flat.conj().T).real
        agreed = ((2 * fitted - loose_counts) @ weighted + stiffness * (2 * physical - loose_state)) @ solve
        count_gap, state_gap = agreed @ matrix.T - fitted, agreed - physical
        loose_counts += _OVER_RELAXATION * count_gap
        loose_state += _OVER_RELAXATION * state_gap
        # In units of the counts' standard deviations.
        if ((count_gap**2) @ (1 / variance) + stiffness * (state_gap**2).sum(axis=1)).mean() < 1e-4:
            break
    # An experiment that counts nothing learns nothing.
    states += 1e-14 * np.eye(size)
    normalised: Complex = states / np.einsum("bii->b", states).real[:, None, None]
    return normalised


def _fidelities(states: Complex, target: Complex) -> Real:
    values, vectors = np.linalg.eigh(target)
    root = vectors[:, values > 1e-12] * np.sqrt(values[values > 1e-12])
    fidelities: Real = np.sqrt(np.linalg.eigvalsh(root.conj().T @ states @ root).clip(0)).sum(axis=1) ** 2
    return fidelities
