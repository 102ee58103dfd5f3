"""Solve one symmetric system for many ridge penalties at once, by the method of Lanczos.

Adding a multiple of the identity to a matrix leaves its Krylov space as it is, so one basis serves every
penalty. That costs a few hundred products with the matrix, far less than a Cholesky factor for each.
"""

import numpy as np
from scipy.linalg import solve_banded
from scipy.linalg.blas import dsymv


def solve_shifted(matrix: np.ndarray, right: np.ndarray, shifts: np.ndarray, tolerance: float) -> np.ndarray:
    """A column x for each positive shift, with (matrix + shift I) x = right.

    `matrix` is positive semi-definite, and only its upper triangle is read. Each residual is at most
    `tolerance` times the length of `right`.
    """
    size = np.linalg.norm(right)
    if size == 0:
        return np.zeros((len(right), len(shifts)))
    basis, diagonal, beside = _tridiagonalise(
        np.asfortranarray(matrix), right / size, shifts.min(), tolerance
    )
    first = np.zeros(len(basis))
    first[0] = size
    above, below = np.append(0, beside), np.append(beside, 0)
    solutions = [solve_banded((1, 1), [above, diagonal + shift, below], first) for shift in shifts]
    return basis.T @ np.column_stack(solutions)


def _tridiagonalise(
    matrix: np.ndarray, start: np.ndarray, shift: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Orthonormal rows that span the solution for `shift`, and the two diagonals of the matrix in that basis.

    A larger shift converges sooner, so the same rows serve it.
    """
    n = len(start)
    basis, diagonal, beside = np.empty((n, n)), np.empty(n), np.zeros(n)
    vector, pivot, residual = start, np.inf, 1.0
    for k in range(n):
        basis[k] = vector
        vector = dsymv(1.0, matrix, vector)
        diagonal[k] = basis[k] @ vector
        vector -= diagonal[k] * basis[k]
        if k:
            vector -= beside[k - 1] * basis[k - 1]
        # Rounding brings back the directions that were solved already, which would delay the rest.
        vector -= (basis[: k + 1] @ vector) @ basis[: k + 1]
        # The pivots of the shifted tridiagonal matrix give the residual without the solution.
        pivot = diagonal[k] + shift - beside[k - 1] ** 2 / pivot
        beside[k] = np.linalg.norm(vector)
        residual *= beside[k] / abs(pivot)
        if residual <= tolerance:
            break
        vector /= beside[k]
    return basis[: k + 1], diagonal[: k + 1], beside[:k]
