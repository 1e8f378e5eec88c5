"""Commands that help to set a link up."""

from irs_lab.cli.options import ConfigFile, Settings, load_config


def config(config_file: ConfigFile = None, settings: Settings = None) -> None:
    """Print the configuration with every key explained, ready to save and edit."""
    from irs_link.config_text import render_config

    print(render_config(load_config(config_file, settings)), end="")
