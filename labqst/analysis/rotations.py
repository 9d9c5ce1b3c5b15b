"""The rotation of each arm's polarisation that brings a target closest to a state."""

import numpy as np

from labqst.analysis.paulis import dagger
from labqst.optics.arrays import Complex, Real

# In this basis the maximally entangled states of two arms are the real vectors.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_STARTS = 24
_MOST_SWEEPS = 300


def square_root(states: Complex) -> Complex:
    """A with A·A† = ρ, its longest column last."""
    values, vectors = np.linalg.eigh(states)
    # The root of a rounding error of 1e-16 would be an error of 1e-8.
    roots: Complex = vectors * np.sqrt(np.where(values > 1e-14, values, 0.0))[..., None, :]
    return roots


def best_local_target(states: Complex, target: Complex, near: Complex | None = None) -> Complex:
    """The locally rotated target of highest fidelity to each state. `near` is such a target to start from."""
    size = len(target)
    flat = states.reshape(-1, size, size)
    root = square_root(target if near is None else near)
    root = root[:, root.any(axis=0)]
    if root.shape == (4, 1) and abs(np.linalg.det(root.reshape(2, 2))) > 0.5 - 1e-12:
        best = _MAGIC @ np.linalg.eigh((dagger(_MAGIC) @ flat @ _MAGIC).real)[1][:, :, -1:]
    elif near is not None:
        best, _ = _climb(flat, np.broadcast_to(root, (len(flat), *root.shape)), _MOST_SWEEPS)
    else:
        best = np.array([_search(state, root) for state in flat])
    rotated: Complex = (best @ dagger(best)).reshape(states.shape)
    return rotated


def _search(state: Complex, root: Complex) -> Complex:
    """There can be several local maxima, so climb from fixed random rotations as well as from none."""
    random = np.random.default_rng(0)
    starts = np.repeat(root[None], _STARTS, axis=0)
    for arm in range(len(root).bit_length() - 1):
        turns = _nearest_rotation(random.normal(size=(_STARTS, 2, 4)).view(np.complex128))
        turns[0] = np.eye(2)
        starts = _turn(starts, arm, turns)
    roots, heights = _climb(state[None], starts, 25)
    roots, heights = _climb(state[None], roots[np.argsort(heights)[-3:]], _MOST_SWEEPS)
    best: Complex = roots[heights.argmax()]
    return best


def _climb(states: Complex, roots: Complex, sweeps: int) -> tuple[Complex, Real]:
    """Raise √F = ‖√ρ·B‖₁ over rotations of the target's root B, and return B with the last √F.

    √F is convex in B, so the rotation that best follows its gradient can only raise it.
    """
    batch, size, rank = roots.shape
    halves = square_root(states) if rank > 1 else states
    heights = np.zeros(batch)
    for _ in range(sweeps):
        before = heights
        if rank == 1:
            gradient = states @ roots
            heights = np.sqrt(np.abs(np.vecdot(roots[..., 0], gradient[..., 0])))
        else:
            left, values, right = np.linalg.svd(dagger(halves) @ roots, full_matrices=False)
            gradient, heights = halves @ left @ right, values.sum(axis=-1)
        if (heights - before).max() < 1e-9:
            break
        for arm in range(size.bit_length() - 1):
            split = (batch, 2**arm, 2, -1)
            pull = np.einsum("naib,najb->nij", gradient.reshape(split), roots.reshape(split).conj())
            roots = _turn(roots, arm, _nearest_rotation(pull))
    return roots, heights


def _nearest_rotation(matrices: Complex) -> Complex:
    """The U in SU(2) that maximises Re Tr(U†·M)."""
    a = matrices[:, 0, 0] + matrices[:, 1, 1].conj() + 1e-100
    b = matrices[:, 0, 1] - matrices[:, 1, 0].conj()
    elements = np.array([a, b, -b.conj(), a.conj()]) / np.hypot(np.abs(a), np.abs(b))
    rotations: Complex = elements.T.reshape(-1, 2, 2)
    return rotations


def _turn(roots: Complex, arm: int, rotations: Complex) -> Complex:
    return (rotations[:, None] @ roots.reshape(len(roots), 2**arm, 2, -1)).reshape(roots.shape)
