"""Writes a configuration as commented TOML that loads back unchanged."""

from typing import Any

import tomlkit
from pydantic.fields import FieldInfo

from irs_link.config.link import LinkConfig
from irs_link.config.settings import Section


def render_config(config: LinkConfig) -> str:
    """Every key with its meaning and limits. Unset and derived keys are commented out."""
    document, derived = tomlkit.document(), config.derived_keys()
    document.add("format_version", tomlkit.item(config.format_version))
    for section_name, section in config:
        if not isinstance(section, Section):
            continue
        table = tomlkit.table()
        for name, field in type(section).model_fields.items():
            table.add(tomlkit.comment(f"{field.description}{_limits(field)}"))
            value = getattr(section, name)
            if value is None:
                table.add(tomlkit.comment(f"{name} ="))
            elif f"{section_name}.{name}" in derived:
                table.add(tomlkit.comment(f"{name} = {value}"))
            else:
                table.add(name, list(value) if isinstance(value, tuple) else value)
        document.add(section_name, table)
    return tomlkit.dumps(document)


def _limits(field: FieldInfo) -> str:
    bounds: dict[str, Any] = {
        side: getattr(rule, side)
        for rule in field.metadata
        for side in ("ge", "le")
        if hasattr(rule, side)
    }
    return f" ({bounds['ge']:,.12g} to {bounds['le']:,.12g})" if len(bounds) == 2 else ""
