"""Numba functions: arrays in, arrays out. Private; use `valuation`."""
