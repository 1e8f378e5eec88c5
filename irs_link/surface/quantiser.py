"""From the phases that are asked for to the state that the surface can take."""

import numpy as np
from numpy.typing import ArrayLike

from irs_link.arrays import Complex, complex_array
from irs_link.config.settings import IrsSettings
from irs_link.errors import InputError
from irs_link.surface.grouping import Grouping
from irs_link.surface.phase_set import PhaseSet


class Quantiser:
    def __init__(self, irs: IrsSettings) -> None:
        self.groups, self.phase_set = Grouping.of(irs), PhaseSet.of(irs)
        self._shape = (irs.rows * irs.cols,)

    def nearest(self, phases: ArrayLike) -> Complex:
        """The (N,) state nearest to (N,) reflection coefficients."""
        wanted, groups = complex_array(phases, self._shape, "phases"), self.groups
        if not np.vdot(wanted, wanted).real < np.inf:
            raise InputError("phases must be finite")
        common = wanted if groups.size == 1 else groups.sum_over_groups(wanted) / groups.size
        return groups.copy_to_elements(self.phase_set.nearest(common))

    def at_random(self, rng: np.random.Generator) -> Complex:
        """An (N,) state in which each group takes its phase by chance."""
        wanted = np.exp(2j * np.pi * rng.random(self.groups.count))
        return self.groups.copy_to_elements(self.phase_set.nearest(wanted))
