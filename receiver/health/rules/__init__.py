"""Each rule takes the `Evidence`, and gives its text or None."""
