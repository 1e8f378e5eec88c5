"""Quantiles for kernels. Numba's own take seconds to compile."""

from irs_link.arrays import Real
from irs_link.jit import kernel


@kernel
def quantile(values: Real, share: float) -> float:
    """As `np.quantile` of one or more finite values, by Hoare's selection. It reorders them."""
    place = share * (len(values) - 1)
    rank, low, high = int(place), 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    above = values[-1]
    for n in range(rank + 1, len(values)):
        above = min(above, values[n])
    return float(values[rank] + (place - rank) * (above - values[rank]))
