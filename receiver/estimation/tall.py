"""The dominant direction of a matrix with too many rows for their Gram matrix to be worth it."""

import numpy as np

from irs_link.arrays import Complex
from irs_link.jit import kernel
from receiver.linalg import power, power_step_settles, strongest_row


@kernel
def dominant_left_vector(matrix: Complex, vector: Complex) -> None:
    """The steps of `dominant_eigenvector` on matrix·matrixᴴ, which is never formed."""
    rows, cols = matrix.shape
    right, spare = np.empty(cols, np.complex128), np.empty(rows, np.complex128)
    vector.fill(0)
    vector[strongest_row(matrix)] = 1.0
    for _ in range(500):
        right.fill(0)
        for a in range(rows):
            for b in range(cols):
                right[b] += matrix[a, b].conjugate() * vector[a]
        norm = 0.0
        for a in range(rows):
            total = 0j
            for b in range(cols):
                total += matrix[a, b] * right[b]
            spare[a] = total
            norm += power(total)
        if power_step_settles(vector, spare, norm):
            return
