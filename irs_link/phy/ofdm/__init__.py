"""OFDM: its subcarriers, its preamble, and precoders by sub-band. docs/ofdm.md has the format."""
