"""Turns a user's pattern into a state of the surface, and refuses to guess what it means."""

import csv
import logging
from pathlib import Path

import numpy as np

from irs_lab.array_files import read_arrays
from irs_lab.experiments.pattern_text import hex_bits, number_grid
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.config.reading import decode_text, user_path
from irs_link.files import replace_text
from irs_link.surface.phase_set import PhaseSet
from irs_link.surface.quantiser import Quantiser

log = logging.getLogger(__name__)

UNITS = ("states", "degrees", "radians", "complex")
_MOST_TEXT_BYTES = 4 << 20
# With more states than this, their numbers look like degrees.
_MOST_OBVIOUS_STATES = 32
_NOTICED_DEGREES = 5


def read_pattern(config: LinkConfig, source: str, unit: str | None = None) -> Complex:
    """The (N,) state for a file, or for a hex string. `unit` is one of `UNITS`, or is inferred."""
    quantiser = Quantiser(config.irs)
    try:
        values, marked_unit = _values(config, source, quantiser.phase_set)
        values = _by_element(values, config)
        unit = unit or marked_unit or _infer_unit(values, quantiser.phase_set, source)
        wanted = _coefficients(values, unit, quantiser.phase_set)
        groups = quantiser.groups
        if not np.allclose(groups.share_among_elements(groups.sum_over_groups(wanted)), wanted):
            raise InputError(
                "it varies within groups of elements that switch together; "
                "set irs.group_rows = 1 and irs.group_cols = 1"
            )
    except InputError as error:
        raise InputError(f"pattern {source}: {error}") from None
    state = quantiser.nearest(wanted)
    if (moved := np.abs(np.angle(state * wanted.conj(), deg=True)).max()) > _NOTICED_DEGREES:
        log.warning("%s, read as %s, moves up to %.0f° to the nearest states", source, unit, moved)
    return state


def write_pattern(path: Path, config: LinkConfig, state: Complex) -> None:
    """As a grid of complex values, which means the same to any configuration."""
    grid = state.reshape(config.irs.rows, config.irs.cols).round(6) + 0j
    lines = (",".join(f"({z.real:g}{z.imag:+g}j)" for z in row) + "\n" for row in grid)
    replace_text(path, "".join(lines))


def _values(config: LinkConfig, source: str, phase_set: PhaseSet) -> tuple[Complex, str | None]:
    """Also the unit, if the source marks it."""
    text, path = source, user_path(source)
    if hex_bits(source, config.elements) is None:
        if (arrays := read_arrays(path)) is not None:
            return _only_array(arrays), None
        text = _text_of(path)
    if (bits := hex_bits(text, config.elements)) is not None:
        if _state_count(phase_set) != 2:
            raise InputError("a hex string needs a surface of two states; set irs.phase_bits = 1")
        return bits, "states"
    try:
        return number_grid(text, config.irs.cols), "degrees" if "°" in text else None
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}") from None


def _text_of(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(_MOST_TEXT_BYTES + 1)
    if len(raw) > _MOST_TEXT_BYTES:
        raise InputError("it is over 4 MiB, which no pattern needs")
    try:
        if "\0" not in (text := decode_text(raw)):
            return text
    except UnicodeDecodeError:
        pass
    raise InputError("it is not text, .npy or .mat; save a spreadsheet as CSV")


def _only_array(arrays: dict[str, Complex]) -> Complex:
    if any(isinstance(array, bytes) for array in arrays.values()):
        raise InputError("it is a workbook or an archive; save the sheet as CSV")
    numeric = {
        name: array
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "biufc" and array.size > 1
    }
    if len(numeric) != 1:
        found = ", ".join(numeric) or "none"
        raise InputError(f"it must hold one array of numbers, but has {found}")
    return next(iter(numeric.values())) + 0.0


def _by_element(values: Complex, config: LinkConfig) -> Complex:
    shape = rows, cols = config.irs.rows, config.irs.cols
    if values.ndim == 2 and values.size != config.elements:
        # Numbered columns and rows, as pandas writes them.
        if len(values) == rows + 1 and _counts_up(values[0, -cols:]):
            values = values[1:]
        if values.shape == (rows, cols + 1) and _counts_up(values[:, 0]):
            values = values[:, 1:]
    if values.squeeze().shape not in (shape, (config.elements,)) and values.shape != shape:
        hint = "; is it transposed?" if values.shape == shape[::-1] else ""
        size = " × ".join(map(str, values.shape))
        raise InputError(f"it is {size}, but irs.rows × irs.cols is {rows} × {cols}{hint}")
    if not (finite := np.isfinite(values.ravel())).all():
        row, col = divmod(int(finite.argmin()), cols)
        raise InputError(f"row {row + 1}, column {col + 1} is not a finite number")
    return values.ravel()


def _counts_up(labels: Complex) -> bool:
    return labels[0] in (0, 1) and bool(np.all(np.diff(labels) == 1))


def _state_count(phase_set: PhaseSet) -> int:
    return 0 if phase_set.continuous else len(phase_set.measured) or 1 << (phase_set.bits or 0)


def _infer_unit(values: Complex, phase_set: PhaseSet, source: str) -> str:
    count, real = _state_count(phase_set), values.real
    if values.imag.any() or (np.all(np.abs(values) == 1) and real.min() < 0):
        return "complex"
    if np.iscomplexobj(values) and np.all(values == 1):
        return "complex"
    numbered = np.all(real == real.round()) and real.min() >= 0 and real.max() <= count
    # Without a 0, the states may be numbered from 1.
    if numbered and real.min() == 0 and real.max() < count <= _MOST_OBVIOUS_STATES:
        return "states"
    if not real.any() or (np.abs(real).max() > 2 * np.pi + 0.1 and not numbered):
        return "degrees"
    raise InputError(
        f"values from {real.min():g} to {real.max():g} can be read in several ways. Write "
        f"degrees={source}, or radians=, complex= or states= (numbered from 0) likewise"
    )


def _coefficients(values: Complex, unit: str, phase_set: PhaseSet) -> Complex:
    if unit == "complex":
        if not values.all():
            raise InputError("a coefficient of 0 has no phase, and no element can absorb")
        return values.astype(complex)
    if values.imag.any():
        raise InputError(f"it holds complex values, which cannot be {unit}")
    real, count = values.real.astype(float), _state_count(phase_set)
    if unit != "states":
        return np.array(np.exp(1j * (np.radians(real) if unit == "degrees" else real)))
    if not count:
        raise InputError("this surface takes any phase, so it has no states; set irs.phase_bits")
    if (wrong := real[(real != real.round()) | (real < 0) | (real >= count)]).size:
        raise InputError(f"{wrong[0]:g} is no state of this surface, which has 0 to {count - 1}")
    if phase_set.measured:
        return phase_set.states.take(real.astype(int))
    return np.array(np.exp(2j * np.pi * real / count))
