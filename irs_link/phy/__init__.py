"""What goes on the air: constellations, pilots, training, frame layout, waveform and code."""
