"""The format of a coded frame: its scheme, its header, and where its codewords lie."""
