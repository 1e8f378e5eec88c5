"""From a coded frame's blocks to its payload, and to what the receiver asks for next."""
