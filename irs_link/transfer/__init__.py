"""Sends a file or datagrams over the link, in packets or in a coded link's chunks: both ends."""
