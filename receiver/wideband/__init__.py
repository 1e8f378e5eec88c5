"""Stage 1 and the feedback of an OFDM link, where one state serves the whole band."""
