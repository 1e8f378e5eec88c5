"""Watches a running link from outside. Estimates meet the truth here, never in the receiver."""
