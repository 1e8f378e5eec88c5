"""The command line, the channel emulator and the tools that run a whole link."""

import irs_link  # noqa: F401  (it keeps the import paths of earlier releases alive)
