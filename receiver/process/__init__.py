"""The receiver's input and output: sample sources in; feedback, bits and records out."""
