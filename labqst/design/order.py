"""The order in which to visit settings."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from labqst.design.route import Pace
from labqst.optics.arrays import Real

Index = NDArray[np.intp]

_BEAM = 400
_MOST_CHOICES = 400


def snake(sizes: Sequence[int]) -> Index:
    """Every row of a grid of indices, the last fastest; neighbours differ by one step of one index."""
    rows = np.zeros((1, 0), dtype=np.intp)
    for size in sizes:
        sweeps = np.tile(np.arange(size), (len(rows), 1))
        sweeps[1::2] = sweeps[1::2, ::-1]
        rows = np.column_stack([rows.repeat(size, axis=0), sweeps.ravel()])
    return rows


def shortest_order(
    costs: Real, *, closed: bool = False, kicks: int = 0, approach: Real | None = None
) -> Index:
    """A short route through all settings, never longer than the order given. Costs may be asymmetric.

    Local search, restarted `kicks` times from a shuffled copy of the best route so far. `approach` is the
    cost of beginning an open route at each setting.
    """
    count = len(costs)
    if count < 3:
        return np.arange(count)
    # An open route is a closed one through a further stop that is free to reach and to leave.
    padded = costs if closed else np.pad(costs, (0, 1))
    if approach is not None and not closed:
        padded[count, :count] = approach

    def length(tour: Index) -> float:
        return float(padded[tour, np.roll(tour, -1)].sum())

    best = _improve(padded, min(np.arange(len(padded)), _greedy(padded), key=length))
    random = np.random.default_rng(0)
    for _ in range(kicks if count > 4 else 0):
        cuts = np.sort(random.choice(np.arange(1, len(best)), 3, replace=False))
        first, second, third, fourth = np.split(best, cuts)
        tour = _improve(padded, np.concatenate([first, fourth, third, second]))
        if length(tour) <= length(best):
            best = tour
    start = int(np.flatnonzero(best == (0 if closed else count))[0])
    return np.roll(best, -start)[0 if closed else 1 :]


def _greedy(costs: Real) -> Index:
    left, tour = np.ones(len(costs), dtype=bool), [len(costs) - 1]
    for _ in range(len(costs) - 1):
        left[tour[-1]] = False
        tour.append(int(np.where(left, costs[tour[-1]], np.inf).argmin()))
    return np.array(tour)


def _improve(costs: Real, tour: Index) -> Index:
    """Reverse a stretch (2-opt), or move up to three stops elsewhere (Or-opt), while either helps."""
    count = len(tour)
    ahead = np.arange(count)[None, :] - np.arange(count)[:, None]
    # Each round looks at every pair of stops, so long lists get fewer rounds.
    for _ in range(max(4, 20_000_000 // count**2)):
        wrapped = np.concatenate([tour, tour[:4]])
        hop = costs[np.ix_(wrapped, wrapped)]
        edge = hop.diagonal(1)
        turned = np.concatenate([[0], (hop.diagonal(-1) - edge).cumsum()])
        removed = edge[:count, None] + edge[None, :count]
        reversal = hop[:count, :count] + hop[1 : count + 1, 1 : count + 1] - removed
        changes = [np.where(ahead > 1, reversal + turned[None, :count] - turned[1 : count + 1, None], 0)]
        for size in range(1, min(4, count - 1)):
            gap = hop.diagonal(size + 1)[:count] - edge[size : size + count]
            change = hop[:count, 1 : count + 1].T + hop[size : size + count, 1 : count + 1] - removed
            changes.append(np.where(ahead % count > size, change + gap[:, None], 0))
        stacked = np.array(changes)
        size, i, j = map(int, np.unravel_index(stacked.argmin(), stacked.shape))
        if stacked[size, i, j] > -1e-9:
            break
        if size == 0:
            tour = np.concatenate([tour[: i + 1], tour[j:i:-1], tour[j + 1 :]])
        else:
            rolled, end = np.roll(tour, -i - 1), (j - i) % count
            tour = np.concatenate([rolled[size:end], rolled[:size], rolled[end:]])
    return tour


def choose_equivalents(choices: Sequence[Real], pace: Pace, home: Real) -> tuple[Real, Index]:
    """One of each setting's equivalent readings, and their order, for a quick route: a beam search."""
    kept = [options[: max(1, _MOST_CHOICES // len(choices))] for options in choices]
    readings = np.concatenate(kept)
    owner = np.repeat(np.arange(len(kept)), [len(options) for options in kept])
    costs = pace.between(readings)
    costs = costs + costs.T
    routes = np.arange(len(readings))[:, None]
    # The distance from home only breaks ties.
    totals = 1e-3 * pace.cost(readings - home)
    visited = owner[:, None] == np.arange(len(kept))
    width = max(8, min(_BEAM, 4000 // len(kept)))
    for _ in range(len(kept) - 1):
        grown = np.where(visited[:, owner], np.inf, totals[:, None] + costs[routes[:, -1]]).ravel()
        best = np.argsort(grown, kind="stable")[: 4 * width]
        best = best[np.isfinite(grown[best])]
        parent, stop = np.divmod(best, len(readings))
        visited = visited[parent] | (owner[stop, None] == np.arange(len(kept)))
        # Of routes that have seen the same settings and stand at the same place, only the quickest matters.
        _, first = np.unique(np.column_stack([np.packbits(visited, axis=1), stop]), axis=0, return_index=True)
        first = np.sort(first)[:width]
        routes, totals, visited = (
            np.column_stack([routes[parent], stop])[first],
            grown[best][first],
            visited[first],
        )
    route = routes[totals.argmin()]
    return readings[route[np.argsort(owner[route])]], owner[route]
