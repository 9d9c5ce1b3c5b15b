"""Hermitian matrices as real coordinates along the Pauli strings, scaled to be orthonormal."""

from functools import cache

import numpy as np

from labqst.optics.arrays import Complex, Real
from labqst.optics.states import PAULIS


@cache
def basis(arms: int) -> Complex:
    """The flattened strings II, IX, IY, …, ZZ, one to a row."""
    if arms == 0:
        return np.ones((1, 1), dtype=np.complex128)
    size = 2 ** (arms - 1)
    strings = np.einsum("aij,bkl->abikjl", basis(arms - 1).reshape(-1, size, size), PAULIS / np.sqrt(2))
    flat: Complex = strings.reshape(4**arms, -1)
    return flat


def string_name(index: int, arms: int) -> str:
    return "".join("IXYZ"[index >> 2 * shift & 3] for shift in reversed(range(arms)))


def to_matrices(coordinates: Real) -> Complex:
    """(batch, 4ⁿ) to (batch, 2ⁿ, 2ⁿ)."""
    arms = coordinates.shape[-1].bit_length() // 2
    if arms <= 3:
        return (coordinates @ basis(arms).view(np.float64)).view(np.complex128).reshape(-1, 2**arms, 2**arms)
    # Half of the arms at a time: the whole table would take 270 MB for six.
    left, right = arms // 2, arms - arms // 2
    blocks = basis(left).T @ coordinates.reshape(-1, 4**left, 4**right) @ basis(right)
    return (
        blocks.reshape(-1, 2**left, 2**left, 2**right, 2**right).swapaxes(2, 3).reshape(-1, 2**arms, 2**arms)
    )


def to_coordinates(matrices: Complex) -> Real:
    """(batch, 2ⁿ, 2ⁿ) to (batch, 4ⁿ). Only the Hermitian part counts."""
    arms = matrices.shape[-1].bit_length() - 1
    if arms <= 3:
        return (matrices.reshape(-1, 4**arms) @ _dual(arms).T).real
    left, right = arms // 2, arms - arms // 2
    blocks = matrices.reshape(-1, 2**left, 2**right, 2**left, 2**right).swapaxes(2, 3)
    table = _dual(left) @ blocks.reshape(-1, 4**left, 4**right) @ _dual(right).T
    return np.ascontiguousarray(table.real).reshape(-1, 4**arms)


@cache
def _dual(arms: int) -> Complex:
    return basis(arms).conj()


def dagger(matrices: Complex) -> Complex:
    return matrices.conj().swapaxes(-1, -2)


def traces(matrices: Complex) -> Real:
    values: Real = np.einsum("...ii->...", matrices).real
    return values
