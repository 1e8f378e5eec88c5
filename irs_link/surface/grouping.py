"""Rectangles of elements that switch together, and so train as one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irs_link.arrays import Complex, Integers
from irs_link.config.settings import IrsSettings


@dataclass(frozen=True)
class Grouping:
    """A `rows` × `cols` grid of groups, each `tall` × `wide` elements.

    Methods use the last axis.
    """

    rows: int
    cols: int
    tall: int = 1
    wide: int = 1

    @classmethod
    def of(cls, irs: IrsSettings) -> "Grouping":
        tall, wide = irs.group_rows, irs.group_cols
        return cls(irs.rows // tall, irs.cols // wide, tall, wide)

    @cached_property
    def count(self) -> int:
        return self.rows * self.cols

    @cached_property
    def size(self) -> int:
        return self.tall * self.wide

    @cached_property
    def _group_of_element(self) -> Integers:
        groups = np.arange(self.count).reshape(self.rows, self.cols)
        return groups.repeat(self.tall, 0).repeat(self.wide, 1).ravel()

    def copy_to_elements(self, values: Complex) -> Complex:
        """Each element takes its group's value, as with phases."""
        return values if self.size == 1 else values.take(self._group_of_element, -1)

    def share_among_elements(self, values: Complex) -> Complex:
        """Each element takes an equal part of its group's value, as with channels."""
        return values if self.size == 1 else self.copy_to_elements(values) / self.size

    def sum_over_groups(self, values: Complex) -> Complex:
        if self.size == 1:
            return values
        grid = values.reshape(*values.shape[:-1], self.rows, self.tall, self.cols, self.wide)
        return np.array(grid.sum(axis=(-3, -1))).reshape(*values.shape[:-1], -1)
