"""Linear algebra for matrices so small that a LAPACK call would cost more than the work."""

import math

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.jit import inlined, kernel


@inlined
def power(value: complex) -> float:
    """|value|², without the square root that `abs` takes."""
    return value.real * value.real + value.imag * value.imag


@kernel
def peak(values: Complex) -> float:
    """The largest real or imaginary magnitude, or 0 if the values cannot be scaled to it.

    That is the case when any is NaN or infinite, or their squares would overflow or vanish.
    """
    largest = poison = 0.0
    for value in values.flat:
        largest = max(largest, abs(value.real), abs(value.imag))
        poison += (value.real - value.imag) * 0.0
    return largest if poison == 0.0 and 1e-140 < largest < 1e140 else 0.0


@kernel
def column_gram(matrix: Complex, gram: Complex) -> None:
    """gram = matrixᴴ · matrix."""
    for a in range(matrix.shape[1]):
        for b in range(a + 1):
            total = 0j
            for row in range(matrix.shape[0]):
                total += matrix[row, a].conjugate() * matrix[row, b]
            gram[a, b] = total
            gram[b, a] = total.conjugate()


@kernel
def row_gram(matrix: Complex, gram: Complex) -> None:
    """gram = matrix · matrixᴴ."""
    for a in range(matrix.shape[0]):
        for b in range(a + 1):
            total = 0j
            for col in range(matrix.shape[1]):
                total += matrix[a, col] * matrix[b, col].conjugate()
            gram[a, b] = total
            gram[b, a] = total.conjugate()


@kernel
def cholesky(gram: Complex, ridge: float) -> None:
    """Overwrite `gram` with the lower L for which L·Lᴴ = gram + ridge·mean(diagonal)·I.

    The ridge keeps the factor finite when the rank is lost.
    """
    size = gram.shape[0]
    floor = 1e-290
    for a in range(size):
        floor += ridge * gram[a, a].real / size
    for a in range(size):
        pivot = gram[a, a].real + floor
        for k in range(a):
            pivot -= power(gram[a, k])
        root = math.sqrt(max(pivot, floor))
        gram[a, a] = root
        for b in range(np.uint64(a + 1), np.uint64(size)):
            total = gram[b, a]
            for k in range(a):
                total -= gram[b, k] * gram[a, k].conjugate()
            gram[b, a] = total * (1.0 / root)
            gram[a, b] = 0.0


@kernel
def solve_rows(gram: Complex, rows: Complex, ridge: float) -> None:
    """Replace each row b of `rows` with the x that solves gram·x = b. Destroys `gram`."""
    cholesky(gram, ridge)
    size = gram.shape[0]
    for a in range(size):
        inverse = 1.0 / gram[a, a].real
        for row in range(rows.shape[0]):
            total = rows[row, a]
            for k in range(a):
                total -= gram[a, k] * rows[row, k]
            rows[row, a] = total * inverse
    for a in range(size - 1, -1, -1):
        inverse = 1.0 / gram[a, a].real
        for row in range(rows.shape[0]):
            total = rows[row, a]
            for k in range(np.uint64(a + 1), np.uint64(size)):
                total -= gram[k, a].conjugate() * rows[row, k]
            rows[row, a] = total * inverse


@inlined
def dominant_of_two(difference: float, coupling: complex) -> tuple[complex, complex]:
    """The dominant eigenvector of a 2 × 2 Hermitian g, from g₀₀ − g₁₁ and g₁₀."""
    larger = 0.5 * abs(difference) + math.sqrt(0.25 * difference**2 + power(coupling)) + 1e-150
    inverse = 1.0 / math.sqrt(larger * larger + power(coupling))
    if difference >= 0:
        return larger * inverse + 0j, coupling * inverse
    return coupling.conjugate() * inverse, larger * inverse + 0j


@kernel
def dominant_eigenvector(gram: Complex, vector: Complex, spare: Complex) -> None:
    """Power iteration on a positive semi-definite matrix; `vector` gets unit norm."""
    size = gram.shape[0]
    strongest = 0
    for a in range(size):
        if gram[a, a].real > gram[strongest, strongest].real:
            strongest = a
    for a in range(size):
        vector[a] = 1.0 if a == strongest else 0.0
    for _ in range(500):
        norm = 0.0
        for a in range(size):
            total = 0j
            for b in range(size):
                total += gram[a, b] * vector[b]
            spare[a] = total
            norm += power(total)
        if power_step_settles(vector, spare, norm):
            return


@kernel
def orthonormal_columns(matrix: Complex) -> Complex:
    """An orthonormal basis of the column space, with as many columns as the numerical rank."""
    size = matrix.shape[0]
    basis = np.empty((matrix.shape[1], size), np.complex128)
    rank = 0
    for col in range(matrix.shape[1]):
        before = after = 0.0
        for a in range(size):
            basis[rank, a] = matrix[a, col]
            before += power(matrix[a, col])
        for _ in range(2):  # the second pass repairs nearly parallel columns
            for known in range(rank):
                overlap = 0j
                for a in range(size):
                    overlap += basis[known, a].conjugate() * basis[rank, a]
                for a in range(size):
                    basis[rank, a] -= overlap * basis[known, a]
        for a in range(size):
            after += power(basis[rank, a])
        if after > 1e-22 * before:
            for a in range(size):
                basis[rank, a] *= 1.0 / math.sqrt(after)
            rank += 1
    columns = np.empty((size, rank), np.complex128)
    for a in range(size):
        for col in range(rank):
            columns[a, col] = basis[col, a]
    return columns


@kernel
def eigenvectors(gram: Complex) -> tuple[Real, Complex]:
    """`numpy.linalg.eigh`, with 2 × 2 in closed form, where LAPACK's overhead would dominate."""
    if len(gram) != 2:
        values, vectors = np.linalg.eigh(gram)
        return values, vectors.copy()
    values, vectors = np.empty(2), np.empty((2, 2), np.complex128)
    middle, half = 0.5 * (gram[0, 0] + gram[1, 1]).real, 0.5 * (gram[0, 0] - gram[1, 1]).real
    coupling = abs(gram[1, 0])
    radius, angle = math.hypot(half, coupling), 0.5 * math.atan2(coupling, half)
    turn = gram[1, 0] * (1.0 / coupling) if coupling > 1e-300 else 1.0 + 0j
    values[0], values[1] = middle - radius, middle + radius
    vectors[0, 0], vectors[1, 0] = -math.sin(angle), math.cos(angle) * turn
    vectors[0, 1], vectors[1, 1] = math.cos(angle), math.sin(angle) * turn
    return values, vectors


@inlined
def adjoint(matrix: Complex, out: Complex) -> None:
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            out[a, b] = matrix[b, a].conjugate()


@inlined
def transform(left: Complex, matrix: Complex, right: Complex, spare: Complex, out: Complex) -> None:
    """out = left·matrix·right."""
    rows, cols = matrix.shape
    for a in range(rows):
        for b in range(cols):
            total = 0j
            for k in range(cols):
                total += matrix[a, k] * right[k, b]
            spare[a, b] = total
    for a in range(rows):
        for b in range(cols):
            total = 0j
            for k in range(rows):
                total += left[a, k] * spare[k, b]
            out[a, b] = total


@kernel
def covariances(components: Complex) -> tuple[Complex, Complex]:
    """Σ C·Cᴴ and Σ Cᴴ·C over (J, M, Q) components."""
    count, antennas, streams = components.shape
    receive = np.zeros((antennas, antennas), np.complex128)
    transmit = np.zeros((streams, streams), np.complex128)
    for j in range(count):
        for m in range(antennas):
            for q in range(streams):
                value = components[j, m, q].conjugate()
                for other in range(antennas):
                    receive[other, m] += components[j, other, q] * value
                for other in range(streams):
                    transmit[q, other] += value * components[j, m, other]
    return receive, transmit


@inlined
def power_step_settles(vector: Complex, product: Complex, energy: float) -> bool:
    """Move `vector` to the direction of `product`, of that `energy`. True if that is the end."""
    if not energy > 0.0:
        return True
    inverse, change = 1.0 / math.sqrt(energy), 0.0
    for a in range(len(vector)):
        change += power(product[a] * inverse - vector[a])
        vector[a] = product[a] * inverse
    return change < 1e-18


@inlined
def strongest_row(matrix: Complex) -> int:
    strongest, most = 0, -1.0
    for a in range(matrix.shape[0]):
        energy = 0.0
        for b in range(matrix.shape[1]):
            energy += power(matrix[a, b])
        if energy > most:
            strongest, most = a, energy
    return strongest


@inlined
def explained_energy(fit: Complex, matched: Complex) -> float:
    """Of a least-squares `fit`, from the right-hand side that it solves."""
    explained = 0.0
    for a in range(fit.shape[0]):
        for b in range(fit.shape[1]):
            explained += (fit[a, b] * matched[a, b].conjugate()).real
    return explained
