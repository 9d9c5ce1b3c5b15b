"""BFGS on many starting points at once.

The searches are tiny and need about a hundred starts each. One numpy call for all of them is some fifty
times quicker than scipy's optimisers taken one start at a time, and spares their slow import.
"""

import math
from collections.abc import Callable

import numpy as np

from labqst.optics.arrays import Real

# From points (starts, …) to values (starts,) and gradients shaped like the points.
Objective = Callable[[Real], tuple[Real, Real]]

_LONGEST_STEP_DEG = 20.0
# The inverse curvature, in deg², of a function that changes by about 1 over a plate's period.
_FIRST_SCALE = 100.0


def descend(objective: Objective, starts: Real, steps: int, enough: float = -math.inf) -> tuple[Real, Real]:
    """The points reached and their values. Stops early when all have settled, or one is below `enough`."""
    count = len(starts)
    points = starts.reshape(count, -1).copy()

    def evaluate(flat: Real) -> tuple[Real, Real]:
        values, gradients = objective(flat.reshape(starts.shape))
        return values, gradients.reshape(count, -1)

    values, gradients = evaluate(points)
    inverse = np.tile(_FIRST_SCALE * np.eye(points.shape[1]), (count, 1, 1))
    # Each start runs its own line search, one trial a step, so that none waits for another.
    reach = np.ones(count)
    for _ in range(steps):
        direction = -(inverse @ gradients[:, :, None])[:, :, 0]
        longest = np.abs(direction).max(axis=1)
        step = direction * (reach * _LONGEST_STEP_DEG / np.maximum(longest, _LONGEST_STEP_DEG))[:, None]
        slope = (step * gradients).sum(axis=1)
        if slope.min() > -1e-11 or values.min() < enough:
            break
        new_values, new_gradients = evaluate(points + step)
        accepted = new_values <= values + 1e-4 * np.minimum(slope, 0)
        change = new_gradients - gradients
        curvature = (step * change).sum(axis=1)
        weight = (accepted & (curvature > 1e-14)) / np.maximum(curvature, 1e-14)
        image = (inverse @ change[:, :, None])[:, :, 0]
        half = weight[:, None] * (step * (1 + weight * (change * image).sum(axis=1))[:, None] / 2 - image)
        update = step[:, :, None] * half[:, None, :]
        inverse += update + update.swapaxes(1, 2)
        # Where the slope is no gentler than before, there is no curvature to learn from: stride out.
        reach = np.where(
            accepted, np.where(weight > 0, np.minimum(1, 4 * reach), np.minimum(8, 2 * reach)), reach / 4
        )
        points[accepted] += step[accepted]
        values = np.where(accepted, new_values, values)
        gradients = np.where(accepted[:, None], new_gradients, gradients)
    return points.reshape(starts.shape), values
