"""From readings to reconciled values: losses, window location, solver and uncertainty."""
