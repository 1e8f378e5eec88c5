"""Monte Carlo studies on the blocks of the live link."""

from irs_lab.studies.methods import METHODS, Method
from irs_lab.studies.study import Study, grid
from irs_lab.studies.sweep import run_study

__all__ = ["METHODS", "Method", "Study", "grid", "run_study"]
