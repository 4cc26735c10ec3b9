"""Figures for a whole fund, from a run's totals: its funding position, its accounts and its projection."""
