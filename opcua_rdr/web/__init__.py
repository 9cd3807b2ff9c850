"""What the service shows over HTTP, all of it read-only."""
