"""The receiver's input and output: sample sources in; feedback, bits and records out."""

from receiver.process.loop import run_receiver

__all__ = ["run_receiver"]
