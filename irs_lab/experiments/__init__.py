"""The first experiments of a lab, by received power alone, on radios or on the emulator."""
