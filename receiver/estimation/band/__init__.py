"""Estimators for the many subcarriers of OFDM."""
