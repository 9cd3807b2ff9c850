"""Seeded Monte Carlo studies of a model: which settings suit it, and what faults would show."""
