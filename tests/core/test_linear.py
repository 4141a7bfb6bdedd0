import numpy as np
import pytest

from bayestx.core import linear

rng = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("left", "right"),
    [(5, 5), ((3, 5), 5), (5, (5, 2)), ((3, 5), (5, 2)), ((4, 3, 5), (5, 2)), ((3, 0), (0, 2))],
)
def test_product_is_matmul(left, right):
    left, right = rng.normal(size=left), rng.normal(size=right)
    np.testing.assert_allclose(linear.product(left, right), left @ right, atol=1e-12, strict=True)
    assert np.array_equal(linear.product(left > 0, right > 0), (left > 0) @ (right > 0))


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("sizes", [(9, 3), (9, 4), (4, 9), (3, 8), (5, 5), (6, 1)])
def test_convolve_is_numpys(mode, sizes):
    values, kernel = (rng.normal(size=size) for size in sizes)
    found = linear.convolve(values, kernel, mode)
    np.testing.assert_allclose(found, np.convolve(values, kernel, mode), atol=1e-12, strict=True)


@pytest.mark.parametrize("columns", [(), (3,)])
def test_solve_and_least_squares_agree_with_lapack(columns):
    design, response = rng.normal(size=(20, 6)), rng.normal(size=(20, *columns))
    expected = np.linalg.lstsq(design, response)[0]
    np.testing.assert_allclose(linear.least_squares(design, response), expected, strict=True)
    solved = linear.solve(design.T @ design, design.T @ response)
    np.testing.assert_allclose(solved, expected, strict=True)


def test_dependent_columns_are_refused():
    design = np.array([[1, 1, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1]])
    assert linear.rank(design) == 2
    with pytest.raises(ValueError, match="depend"):
        linear.least_squares(design, np.ones(4))
    with pytest.raises(ValueError, match="positive definite"):
        linear.solve(design.T @ design, np.ones(3))
