"""Linear algebra whose rounding does not depend on the processor.

BLAS and LAPACK (`@`, `np.dot`, `np.convolve`, `np.linalg`) choose their code, and so the order of
each sum, by the CPU that they find. A search or a sampler turns that last digit into another
result. The kernels here serve other kernels, and the functions after them serve Python.

A Cholesky factor L is float64[at least size, at least size], of which only the lower triangle is
read or written.
"""

import math
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bayestx.core.arrays import Float64s
from bayestx.core.jit import jit

Numbers = NDArray[np.number[Any] | np.bool_]

# A column depends on those before it when they leave less than this share of its length.
DEPENDENT = 1e-9


@jit(internal=True, allocates=False)
def total_of(values: Float64s) -> float:
    """For kernels, in which numpy's own sum is slow to compile."""
    total = 0.0
    for value in values:
        total += value
    return total


@jit(pasted=True)
def factor_row(factor: Float64s, row: int) -> float:
    """Turn the matrix's entries in `factor[row, : row + 1]` into L's, given L's earlier rows.

    Returns the pivot. The caller bounds it as its model needs, and puts its square root in
    `factor[row, row]`.
    """
    for column in range(row):
        rest = factor[row, column]
        for k in range(column):
            rest -= factor[row, k] * factor[column, k]
        factor[row, column] = rest / factor[column, column]
    pivot = factor[row, row]
    for k in range(row):
        pivot -= factor[row, k] * factor[row, k]
    return pivot


@jit(pasted=True)
def cholesky(matrix: Float64s, size: int, least_pivot: float) -> None:
    """Replace the lower triangle of `matrix[:size, :size]` by L."""
    for row in range(size):
        pivot = factor_row(matrix, row)
        matrix[row, row] = math.sqrt(max(pivot, least_pivot))


@jit(pasted=True)
def solve_lower(factor: Float64s, vector: Float64s, size: int) -> float:
    """Replace `vector[:size]` by L^-1 vector. Returns its squared length, v' (L L')^-1 v."""
    square = 0.0
    for row in range(size):
        rest = vector[row]
        for k in range(row):
            rest -= factor[row, k] * vector[k]
        vector[row] = rest / factor[row, row]
        square += vector[row] * vector[row]
    return square


@jit(pasted=True)
def solve_upper(factor: Float64s, vector: Float64s, size: int) -> None:
    """Replace `vector[:size]` by L'^-1 vector. After `solve_lower`, that solves the system."""
    for row in range(size - 1, -1, -1):
        solved = vector[row] = vector[row] / factor[row, row]
        for k in range(row):  # along a row, since a column would need slow gathers
            vector[k] -= factor[row, k] * solved


@jit
def _solve_each(matrix: Float64s, vectors: Float64s) -> None:
    """Solve in place for each row of `vectors[systems, size]`. `matrix` becomes its factor."""
    size = len(matrix)
    cholesky(matrix, size, 0.0)
    for system in range(len(vectors)):
        solve_lower(matrix, vectors[system], size)
        solve_upper(matrix, vectors[system], size)


def product(left: Numbers, right: Numbers) -> Any:
    """`left @ right`, for dense vectors, matrices and stacks of matrices."""
    # Unless asked to optimise, einsum sums in loops that numpy builds once for every CPU.
    if right.ndim == 1:
        return np.einsum("...j,j->...", left, right)
    if left.ndim == 1:
        return np.einsum("j,...jk->...k", left, right)
    return np.einsum("...ij,...jk->...ik", left, right)


def convolve(values: Numbers, kernel: Numbers, mode: Literal["full", "same", "valid"]) -> Float64s:
    """`np.convolve`."""
    if len(kernel) > len(values):
        values, kernel = kernel, values
    overhang = len(kernel) - 1
    padding = {"full": overhang, "same": (overhang - overhang // 2, overhang // 2), "valid": 0}
    padded = np.pad(values.astype(np.float64), np.array(padding[mode]))
    return product(sliding_window_view(padded, len(kernel)), kernel[::-1].astype(np.float64))


def solve(matrix: Numbers, right: Numbers) -> Float64s:
    """`np.linalg.solve` for a symmetric, positive definite matrix. Any other is a ValueError."""
    factor = np.array(matrix, np.float64, order="C")
    vectors = np.array(right.T, np.float64, order="C", ndmin=2)
    if factor.shape != (len(right), len(right)):
        raise ValueError(f"a matrix of shape {factor.shape} cannot solve for {right.shape}")
    _solve_each(factor, vectors)
    if not (factor.diagonal() > 0).all():
        raise ValueError("the matrix is not positive definite")
    return vectors.T.reshape(right.shape)


def _orthonormal_basis(matrix: Numbers) -> Float64s:
    """float64[rank, rows], by Gram-Schmidt with each column cleared twice (Giraud et al. 2005)."""
    basis = np.empty((0, len(matrix)))
    for column in matrix.T.astype(np.float64):
        rest = column
        for _ in range(2):
            rest = rest - product(product(basis, rest), basis)
        length = math.sqrt(product(rest, rest))
        if length > DEPENDENT * math.sqrt(product(column, column)):
            basis = np.vstack([basis, rest / length])
    return basis


def rank(matrix: Numbers) -> int:
    return len(_orthonormal_basis(matrix))


def least_squares(design: Numbers, response: Numbers) -> Float64s:
    """The coefficients with which `design[rows, terms]` best fits `response`, or each column.

    The identity as `response` gives the pseudo-inverse. Dependent columns are a ValueError.
    """
    basis = _orthonormal_basis(design)
    if len(basis) < design.shape[1]:
        raise ValueError("the columns of the design depend on one another")
    upper = product(basis, design)
    fitted = product(basis, response)
    for row in reversed(range(len(upper))):
        fitted[row] -= product(upper[row, row + 1 :], fitted[row + 1 :])
        fitted[row] /= upper[row, row]
    return fitted
