"""`python -m irs_link` is the `irs-link` command."""

import runpy
import sys

from irs_link.shadowing import shadows

if shadows():
    sys.exit(2)  # importing this package has said why
runpy.run_module("irs_lab", run_name="__main__")
