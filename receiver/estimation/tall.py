"""The dominant direction of a matrix with too many rows for their Gram matrix to be worth it."""

import math

import numpy as np

from irs_link.arrays import Complex
from irs_link.jit import kernel
from receiver.linalg import power


@kernel
def dominant_left_vector(matrix: Complex, vector: Complex) -> None:
    """The steps of `dominant_eigenvector` on matrix·matrixᴴ, which is never formed."""
    rows, cols = matrix.shape
    right, spare = np.empty(cols, np.complex128), np.empty(rows, np.complex128)
    strongest, most = 0, -1.0
    for a in range(rows):
        energy = 0.0
        for b in range(cols):
            energy += power(matrix[a, b])
        if energy > most:
            strongest, most = a, energy
    vector.fill(0)
    vector[strongest] = 1.0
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
        if not norm > 0.0:
            return
        inverse, change = 1.0 / math.sqrt(norm), 0.0
        for a in range(rows):
            change += power(spare[a] * inverse - vector[a])
            vector[a] = spare[a] * inverse
        if change < 1e-18:
            return
