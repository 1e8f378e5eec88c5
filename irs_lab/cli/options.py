"""Options that several commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from irs_link import LinkConfig
from irs_link.config.link import given_keys, preset_names
from irs_link.config.reading import parse_value, split_assignment

ConfigFile = Annotated[Path | None, Option("--config", metavar="FILE", help="A TOML file.")]
Preset = Annotated[
    str | None,
    Option("--preset", metavar="NAME", help=f"Start from one of: {', '.join(preset_names())}."),
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key; may be repeated.")
]
Frames = Annotated[int | None, Option("--frames", metavar="N", min=1, help="Stop after N frames.")]
Duration = Annotated[
    float | None, Option("--duration", metavar="SECONDS", help="Stop after this much streaming.")
]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Sets channel.seed.")]
SymbolRate = Annotated[
    float | None,
    Option("--symbol-rate", metavar="R", help="Pace the link; sets waveform.symbol_rate."),
]
Lockstep = Annotated[
    bool,
    Option("--lockstep", help="Run unpaced and lose nothing; the symbol rate only counts time."),
]
Json = Annotated[bool, Option("--json", help="Print the summary as one JSON object.")]
AsChild = Annotated[bool, Option("--child", hidden=True)]


def user_keys(
    path: Path | None,
    settings: list[str] | None,
    flags: Mapping[str, Any] | None = None,
    preset: str | None = None,
) -> dict[str, Any]:
    """The preset, the file, then `--set`, then the keys that flags such as `--seed` stand for."""
    overrides = {name: parse_value(text) for name, text in map(split_assignment, settings or [])}
    given = {name: value for name, value in (flags or {}).items() if value is not None}
    return given_keys(path, overrides | given, preset)


def load_config(
    path: Path | None,
    settings: list[str] | None,
    flags: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    preset: str | None = None,
) -> LinkConfig:
    return LinkConfig.load(None, user_keys(path, settings, flags, preset), defaults)
