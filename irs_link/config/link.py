"""The one validated configuration that all processes read."""

import difflib
import re
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError, model_validator
from pydantic_core import ErrorDetails

from irs_link.config.conditions import check_conditions
from irs_link.config.keys import LinkKeys
from irs_link.config.ofdm_frame import FRAME_KEYS, suitable_frame
from irs_link.config.reading import read_toml, user_path
from irs_link.config.settings import STAGES, Section
from irs_link.config.shorthands import SHORTHANDS, apply_layer
from irs_link.errors import ConfigError

_PRESETS = Path(__file__).parent / "presets"
# Keys that name a file when they have this form. In a configuration file it is relative to that.
_PATH_KEYS = dict.fromkeys(("channel.file", "network.keys"), r".+") | dict.fromkeys(
    ("irs.driver", "channel.model", *(f"receiver.{kind}" for kind in (*STAGES, "steering"))),
    r".+\.py:\w+",
)


class LinkConfig(LinkKeys):
    """All settings of a link. Build one with `load`; instances are immutable."""

    @classmethod
    def load(
        cls,
        path: str | PathLike[str] | None = None,
        overrides: Mapping[str, Any] | None = None,
        defaults: Mapping[str, Any] | None = None,
        preset: str | None = None,
    ) -> Self:
        """Read a TOML file, or take the paper's defaults, then apply dotted `overrides`.

        `defaults` replace the paper's, as the keys saved in a recording do. A `preset` is a
        shipped configuration that lies between those and the file.

        Raises:
            ConfigError: naming the file or the key at fault.
        """
        return cls._from_layers(defaults or {}, given_keys(path, overrides, preset))

    @classmethod
    def describing(cls, keys: Mapping[str, Any]) -> Self:
        """For another process's layout, which its stages may allow though the usual ones do not."""
        lenient = {"bs_paths": 1, "ue_paths": 1, "bs_angles_deg": None, "tracker": "tbt"}
        for receiver in ({}, lenient | {"estimator": "ls"}):
            with suppress(ConfigError):
                return cls.load(None, dict(keys) | {"receiver": receiver})
        return cls.load(None, dict(keys) | {"receiver": lenient | {"estimator": "parkron"}})

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """Return a validated copy with some dotted keys changed. None unsets a key.

        Keys that nobody has set are worked out again.
        """
        derived = self.derived_keys()
        given = {name: value for name, value in self.dotted().items() if name not in derived}
        return self._from_layers(given, overrides)

    def derived_keys(self) -> set[str]:
        """Those whose values follow from other keys, since nobody has set them."""
        if not self.ofdm:
            return set()
        return {
            name for name in FRAME_KEYS if name.partition(".")[2] not in self.frame.model_fields_set
        }

    def dotted(self) -> dict[str, Any]:
        """Every key by its dotted name, as `load` takes them."""
        sections = {name: value for name, value in self if isinstance(value, Section)}
        return {"format_version": self.format_version} | {
            f"{name}.{key}": value
            for name, section in sections.items()
            for key, value in vars(section).items()
        }

    def with_absolute_paths(self) -> Self:
        """A copy that names the same files from any folder."""
        return self.replace(_paths_from(Path.cwd(), self.dotted()))

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_conditions(self)
        return self

    @classmethod
    def _from_layers(cls, *layers: Mapping[str, Any]) -> Self:
        values = _stacked(*layers)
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
            derived = {}
            if values.get("waveform.subcarriers") is not None:
                suitable = suitable_frame(LinkKeys.model_validate(tables)).items()
                derived = {
                    n.partition(".")[2]: value for n, value in suitable if values.get(n) is None
                }
                tables["frame"] = tables.get("frame", {}) | derived
            config = cls.model_validate(tables)
        except ValidationError as error:
            raise ConfigError(_explain_invalid(error.errors()[0])) from None
        config.frame.model_fields_set.difference_update(derived)
        return config


def given_keys(
    path: str | PathLike[str] | None,
    overrides: Mapping[str, Any] | None = None,
    preset: str | None = None,
) -> dict[str, Any]:
    """The dotted keys that the user has chosen, not yet checked: as for `LinkConfig.load`."""
    values = {}
    if path is not None:
        values = flatten(read_toml(Path(path)))
        values |= _paths_from(Path(path).parent, values)
    return _stacked({} if preset is None else _read_preset(preset), values, overrides or {})


def _stacked(*layers: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for layer in layers:
        apply_layer(values, flatten(layer), _DEFAULTS)
    return values


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def _read_preset(name: str) -> dict[str, Any]:
    if name.strip().lower() not in preset_names():
        raise ConfigError(f"unknown preset {name}; there are: {', '.join(preset_names())}")
    return read_toml(_PRESETS / f"{name.strip().lower()}.toml")


def _paths_from(folder: Path, values: Mapping[str, Any]) -> dict[str, Path]:
    texts = {name: str(values.get(name) or "").strip() for name in _PATH_KEYS}
    return {
        name: folder / user_path(text)
        for name, text in texts.items()
        if re.fullmatch(_PATH_KEYS[name], text)
    }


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


_DEFAULTS = LinkConfig().dotted()
_KEYS = (*_DEFAULTS, *SHORTHANDS)
