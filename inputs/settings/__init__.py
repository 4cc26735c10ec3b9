"""The settings file: its sections, and how tables and formulas are written in it."""
