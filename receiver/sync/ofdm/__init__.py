"""The front end of an OFDM link: samples to the blocks of each subcarrier."""
