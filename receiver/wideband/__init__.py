"""Stage 1 and the feedback of an OFDM link, where one state of the surface serves the band."""
