"""From detected blocks to the payload: decoding, HARQ and link adaptation."""
