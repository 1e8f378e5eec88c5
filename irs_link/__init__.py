"""What the processes of the link share: configuration, frame layout, symbols and messages."""

from irs_link.config import LinkConfig
from irs_link.errors import ConfigError, InputError, PluginError
from irs_link.feedback import Feedback
from irs_link.released import keep_old_paths
from irs_link.shadowing import warn_of_shadows
from irs_link.version import __version__

keep_old_paths()
warn_of_shadows()

__all__ = ["ConfigError", "Feedback", "InputError", "LinkConfig", "PluginError", "__version__"]
