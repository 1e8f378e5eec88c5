"""Commands that help to set a link up."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from irs_lab.cli.options import ConfigFile, Json, Preset, Settings, load_config
from irs_lab.table import wrapped


def config(
    config_file: ConfigFile = None, settings: Settings = None, preset: Preset = None
) -> None:
    """Print the configuration with every key explained, ready to save and edit."""
    from irs_link.config.text import render_config

    print(render_config(load_config(config_file, settings, preset=preset)), end="")


def doctor(
    config_file: ConfigFile = None,
    settings: Settings = None,
    as_json: Json = False,
    preset: Preset = None,
) -> None:
    """Check the radios, the surface and the speed, and say what to fix. Nothing is transmitted."""
    loaded = load_config(config_file, settings, preset=preset)
    from irs_lab.doctor import examine

    checks = []
    for check in examine(loaded):
        checks.append(check)
        if not as_json:
            line = f"{check.verdict:8}{check.subject:16}{check.text}"
            print(wrapped(line, indent=24), flush=True)
    if as_json:
        print(json.dumps({"checks": [check._asdict() for check in checks]}))
    if any(check.verdict == "failed" for check in checks):
        raise Exit(1)


def keys(folder: Annotated[Path, Argument(help="A new or empty folder.")]) -> None:
    """Make the keys with which processes on different hosts admit each other."""
    from irs_link.transport.security import create_keys

    create_keys(folder)
    print(
        f"Wrote keys to {folder}; name it in network.keys. Give each host all the .key files, "
        "and the .key_secret files of only its own processes."
    )
