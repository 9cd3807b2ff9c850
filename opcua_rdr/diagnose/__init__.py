"""Telling sensor faults, leaks and plant moves apart."""
