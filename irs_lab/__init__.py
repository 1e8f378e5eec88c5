"""The command line, the channel emulator and the tools that run a whole link."""
