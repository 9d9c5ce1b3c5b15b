"""The equally weighted variance of Mohammadi and Brańczyk, for any dimension and any operators.

Operators have the shape (outcomes, d, d). They are not normalised: they carry counting time and efficiency.
"""

import math
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from labqst.errors import InputError
from labqst.optics.arrays import Complex, Real

# A direction whose singular value is below this share of the largest would need 10¹² times the counts.
RANK_TOLERANCE = 1e-6
_MOST_NAMED = 4


def gell_mann_basis(dimension: int) -> tuple[list[str], Complex]:
    """Names and matrices of σ₀ = √(2/d)·I and the generalised Pauli matrices; Tr σᵢσⱼ = 2δᵢⱼ."""
    names, matrices = ["I"], [math.sqrt(2 / dimension) * np.eye(dimension, dtype=np.complex128)]
    for row, column in combinations(range(dimension), 2):
        for letter, element in (("X", 1 + 0j), ("Y", -1j)):
            matrix = np.zeros((dimension, dimension), dtype=np.complex128)
            matrix[row, column], matrix[column, row] = element, element.conjugate()
            names.append(letter if dimension == 2 else f"{letter}({row},{column})")
            matrices.append(matrix)
    for level in range(1, dimension):
        diagonal = np.array([1] * level + [-level] + [0] * (dimension - level - 1), dtype=np.complex128)
        names.append("Z" if dimension == 2 else f"Z({level})")
        matrices.append(math.sqrt(2 / (level * (level + 1))) * np.diag(diagonal))
    return names, np.array(matrices)


def measurement_matrix(operators: ArrayLike) -> Real:
    """M[j, i] = Tr(σᵢEⱼ)/√(2d), so that the expected counts are M·a for ρ = Σ aᵢσᵢ/√(2d)."""
    stack = _checked(operators)
    dimension = stack.shape[-1]
    _, basis = gell_mann_basis(dimension)
    traces = stack.reshape(len(stack), -1) @ basis.conj().reshape(len(basis), -1).T
    return traces.real / math.sqrt(2 * dimension)


def state_ewv(operators: ArrayLike, rho: ArrayLike) -> float:
    """The summed Poisson variance of the linear estimate of a, for one state. Infinite if incomplete."""
    stack, state = _checked(operators), np.asarray(rho, dtype=np.complex128)
    if state.shape != stack.shape[1:]:
        raise InputError(f"the state has shape {state.shape}; give a matrix of shape {stack.shape[1:]}")
    return _summed_variance(measurement_matrix(stack), np.einsum("jab,ba->j", stack, state).real)


def average_ewv(operators: ArrayLike) -> float:
    """⟨EWV⟩. The EWV is linear in ρ, so its average is its value for the maximally mixed state."""
    matrix = measurement_matrix(operators)
    return _summed_variance(matrix, matrix[:, 0])


def ewv(operators: ArrayLike) -> float:
    """⟨EWV⟩ times the mean total of counts, which does not depend on brightness. Infinite if incomplete."""
    return matrix_ewv(measurement_matrix(operators))


def matrix_ewv(matrix: Real) -> float:
    """`ewv` from a measurement matrix, whose first column is the mean count Tr Eⱼ/d."""
    variance = _summed_variance(matrix, matrix[:, 0])
    return variance if math.isinf(variance) else variance * float(matrix[:, 0].sum())


def ewv_bound(dimension: int) -> float:
    """The least `ewv` of any measurement. SIC-POVMs and full sets of mutually unbiased bases reach it."""
    return float(dimension * (dimension**2 + dimension - 1))


def unmeasured_directions(operators: ArrayLike) -> list[str]:
    """What the operators cannot see, such as ["Y"] or ["0.71 X - 0.71 Z"]. Empty if they are complete."""
    stack = _checked(operators)
    return name_null_space(measurement_matrix(stack), gell_mann_basis(stack.shape[-1])[0])


def name_null_space(matrix: Real, names: list[str]) -> list[str]:
    """Orthogonal directions that span the null space, each as near to a single named column as can be."""
    _, singular, rows = np.linalg.svd(matrix, full_matrices=False)
    seen = rows[singular > RANK_TOLERANCE * singular[0]]
    unseen = np.eye(len(names)) - seen.T @ seen
    directions = []
    for _ in range(len(names) - len(seen)):
        pivot = int(np.argmax(unseen.diagonal().round(9)))
        vector = unseen[pivot] / math.sqrt(unseen[pivot, pivot])
        unseen -= np.outer(vector, vector)
        directions.append(_spell(vector, names))
    return directions


def _spell(vector: Real, names: list[str]) -> str:
    terms = [int(i) for i in np.argsort(-np.abs(vector).round(9), kind="stable") if abs(vector[i]) > 0.005]
    if len(terms) == 1:
        return names[terms[0]]
    text = " + ".join(f"{vector[i]:.2f} {names[i]}" for i in terms[:_MOST_NAMED]).replace("+ -", "- ")
    return text + (" + …" if len(terms) > _MOST_NAMED else "")


def _summed_variance(matrix: Real, counts: Real) -> float:
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    if len(singular) < matrix.shape[1] or singular[-1] <= RANK_TOLERANCE * singular[0]:
        return math.inf
    return float(counts @ ((left / singular) ** 2).sum(axis=1))


def _checked(operators: ArrayLike) -> Complex:
    stack = np.asarray(operators, dtype=np.complex128)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or stack.shape[1] < 2 or not len(stack):
        raise InputError(f"the operators have shape {stack.shape}; give (outcomes, d, d) with d of 2 or more")
    if not np.isfinite(stack).all():
        raise InputError("the operators must hold finite numbers")
    slack = 1e-9 * np.abs(stack).max()
    if np.abs(stack - stack.conj().swapaxes(1, 2)).max() > slack or np.linalg.eigvalsh(stack).min() < -slack:
        raise InputError("each operator must be Hermitian with no negative eigenvalue, as weight × |ψ⟩⟨ψ| is")
    return stack
