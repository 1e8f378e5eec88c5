"""Explains the import errors that follow when a user's file is named like a package of ours."""

import warnings
from importlib.machinery import PathFinder
from pathlib import Path

OWN_PACKAGES = ("irs_link", "transmitter", "irs_controller", "receiver", "irs_lab")


def shadows() -> dict[str, str]:
    """For each of our packages that Python would not find, the file that it finds instead."""
    home = Path(__file__).parents[1]
    found = {name: PathFinder.find_spec(name) for name in OWN_PACKAGES}
    return {
        name: spec.origin
        for name, spec in found.items()
        if spec
        and spec.origin
        and Path(spec.origin).resolve() != (home / name / "__init__.py").resolve()
    }


def warn_of_shadows() -> None:
    """Only a warning, since a program may have no use for the hidden package."""
    for name, file in shadows().items():
        warnings.warn_explicit(
            f"this file hides irs-link's package `{name}`, whose imports will fail; rename it",
            UserWarning,
            file,
            lineno=0,
        )
