"""The published tests for gross errors, which `[diagnosis] test` puts in place of our own."""
