"""Diagnosing the sensors of a dynamic model, from its filter's innovations."""
