"""The one validated configuration that all processes read."""

import difflib
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ValidationError, model_validator
from pydantic_core import ErrorDetails

from irs_link.config import settings
from irs_link.config.conditions import check_conditions
from irs_link.config.reading import read_toml, user_path
from irs_link.errors import ConfigError
from irs_link.phy.constellation import BITS_PER_SYMBOL

# Keys that name a file when they have this form. In a configuration file it is relative to that.
_PATH_KEYS = {"channel.file": r".+", "network.keys": r".+", "irs.driver": r".+\.py:\w+"}


class LinkConfig(settings.Section):
    """All settings of a link. Build one with `load`; instances are immutable."""

    format_version: Literal[1] = 1
    arrays: settings.ArraySettings = settings.ArraySettings()
    irs: settings.IrsSettings = settings.IrsSettings()
    frame: settings.FrameSettings = settings.FrameSettings()
    receiver: settings.ReceiverSettings = settings.ReceiverSettings()
    channel: settings.ChannelSettings = settings.ChannelSettings()
    waveform: settings.WaveformSettings = settings.WaveformSettings()
    radio: settings.RadioSettings = settings.RadioSettings()
    gnuradio: settings.GnuRadioSettings = settings.GnuRadioSettings()
    network: settings.NetworkSettings = settings.NetworkSettings()

    @classmethod
    def load(
        cls,
        path: str | PathLike[str] | None = None,
        overrides: Mapping[str, Any] | None = None,
        defaults: Mapping[str, Any] | None = None,
    ) -> Self:
        """Read a TOML file, or take the paper's defaults, then apply dotted `overrides`.

        `defaults` replace the paper's, as the keys saved in a recording do.

        Raises:
            ConfigError: naming the file or the key at fault.
        """
        values = {} if path is None else _flatten(read_toml(Path(path)))
        for name, form in _PATH_KEYS.items():
            if path is not None and re.fullmatch(form, str(values.get(name, "")).strip()):
                values[name] = Path(path).parent / user_path(str(values[name]).strip())
        return cls._from_dotted(_flatten(defaults or {}) | values | _flatten(overrides or {}))

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """Return a validated copy with some dotted keys changed. None unsets a key."""
        return self._from_dotted(self.dotted() | _flatten(overrides))

    def dotted(self) -> dict[str, Any]:
        """Every key by its dotted name, as `load` takes them."""
        return _flatten(self.model_dump())

    @property
    def elements(self) -> int:
        """N."""
        return self.irs.rows * self.irs.cols

    @property
    def groups(self) -> int:
        """Groups of elements that switch together; N by default."""
        return self.elements // (self.irs.group_rows * self.irs.group_cols)

    @property
    def shaped(self) -> bool:
        """Whether symbols are sent as pulses, with a preamble."""
        return self.waveform.samples_per_symbol > 1

    @property
    def trains_offset(self) -> bool:
        """Whether training must learn a part of the channel that no pattern changes."""
        return self.frame.direct_path or self.irs.state_phases_deg is not None

    @property
    def settle_symbols(self) -> int:
        return 4 * self.shaped if self.irs.settle_symbols is None else self.irs.settle_symbols

    @property
    def hold_symbols(self) -> int:
        return self.irs.hold_symbols or self.arrays.ue_antennas + self.settle_symbols

    @property
    def training_patterns(self) -> int:
        """P: enough to tell all groups and the offset apart, or as many as fit in a given T0."""
        if self.frame.training_symbols is None:
            return self.groups + self.trains_offset
        slots, every = self.frame.training_symbols // self.hold_symbols, self.irs.reference_every
        return slots if every is None else max(slots - 1, 0) * every // (every + 1)

    @property
    def training_symbols(self) -> int:
        """T0, with its default filled in."""
        if self.frame.training_symbols is not None:
            return self.frame.training_symbols
        patterns, every = self.training_patterns, self.irs.reference_every
        references = 0 if every is None else -(-patterns // every) + 1
        return (patterns + references) * self.hold_symbols

    @property
    def block_symbols(self) -> int:
        """Tp + Td."""
        return self.frame.pilot_symbols + self.frame.data_symbols

    @property
    def frame_symbols(self) -> int:
        """T0 + K·(Tp + Td). `layout.FrameLayout` adds what a shaped waveform needs."""
        return self.training_symbols + self.frame.blocks * self.block_symbols

    @property
    def bits_per_block(self) -> int:
        """Q·Td·(bits per symbol)."""
        symbols = self.arrays.ue_antennas * self.frame.data_symbols
        return symbols * BITS_PER_SYMBOL[self.frame.modulation]

    @property
    def payload_blocks(self) -> int:
        """Blocks of a frame that carry different data: K, or 1 with `frame.repeat_data`."""
        return 1 if self.frame.repeat_data else self.frame.blocks

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_conditions(self)
        return self

    @classmethod
    def _from_dotted(cls, values: Mapping[str, Any]) -> Self:
        if values.get("format_version", 1) != 1:
            raise ConfigError(
                f"format_version is {values['format_version']!r}, and this release reads 1"
            )
        tables: dict[str, Any] = {}
        for name, value in values.items():
            if name not in _KEYS:
                raise ConfigError(_explain_unknown(name))
            section, _, field = name.partition(".")
            if field:
                tables.setdefault(section, {})[field] = _plain(value)
        try:
            return cls.model_validate(tables)
        except ValidationError as error:
            raise ConfigError(_explain_invalid(error.errors()[0])) from None


def _flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, Mapping):
            flat |= _flatten(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def _plain(value: Any) -> Any:
    """Turn paths and NumPy values into what a TOML file would have held."""
    if isinstance(value, PathLike):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _explain_unknown(name: str) -> str:
    same_field = [known for known in _KEYS if known.endswith(f".{name.rpartition('.')[2]}")]
    close = same_field or difflib.get_close_matches(name.lower(), _KEYS, n=1)
    hint = f"did you mean {' or '.join(close)}?" if close else "`irs-link config` lists the keys"
    return f"unknown key {name}; {hint}"


def _explain_invalid(error: ErrorDetails) -> str:
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    reason = reason.replace("a valid tuple", "a list, such as [10, 20]")
    reason = reason.replace("a valid string", 'text; put it in quotes, as in "3"')
    name = ".".join(str(part) for part in error["loc"][:2])
    return f"{name} = {error['input']!r}: {reason}" if name else reason


_KEYS = tuple(LinkConfig().dotted())
