"""Unscented information filters, for plants that have no steady state."""
