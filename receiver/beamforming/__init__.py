"""The beamforming stage."""
