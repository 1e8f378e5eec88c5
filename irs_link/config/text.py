"""Writes a configuration as commented TOML that loads back unchanged."""

import textwrap
from typing import Any

import tomlkit
from pydantic.fields import FieldInfo
from tomlkit.items import Table

from irs_link.config.link import LinkConfig
from irs_link.config.settings import COMMON_KEYS, Section


def render_config(config: LinkConfig) -> str:
    """Every key with its meaning and limits. Unset and derived keys are commented out.

    The `COMMON_KEYS` are named at the top, and come first in their tables.
    """
    document, derived = tomlkit.document(), config.derived_keys()
    _comment(document, f"Most links need only these keys: {', '.join(COMMON_KEYS)}.")
    document.add("format_version", tomlkit.item(config.format_version))
    for section_name, section in config:
        if not isinstance(section, Section):
            continue
        table = tomlkit.table()
        fields = type(section).model_fields
        common = [name for name in fields if f"{section_name}.{name}" in COMMON_KEYS]
        rest = [name for name in fields if name not in common]
        for name in (*common, *rest):
            if common and rest and name == rest[0]:
                table.add(tomlkit.nl())
                _comment(table, "-- Less often needed --")
            _comment(table, f"{fields[name].description}{_limits(fields[name])}")
            value = getattr(section, name)
            if value is None:
                table.add(tomlkit.comment(f"{name} ="))
            elif f"{section_name}.{name}" in derived:
                table.add(tomlkit.comment(f"{name} = {value}"))
            else:
                table.add(name, list(value) if isinstance(value, tuple) else value)
        document.add(section_name, table)
    return tomlkit.dumps(document)


def _comment(place: tomlkit.TOMLDocument | Table, text: str) -> None:
    for line in textwrap.wrap(text, 78, break_on_hyphens=False):
        place.add(tomlkit.comment(line))


def _limits(field: FieldInfo) -> str:
    bounds: dict[str, Any] = {
        side: getattr(rule, side)
        for rule in field.metadata
        for side in ("ge", "le")
        if hasattr(rule, side)
    }
    return f" ({bounds['ge']:,.12g} to {bounds['le']:,.12g})" if len(bounds) == 2 else ""
