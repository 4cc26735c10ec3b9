"""Frames in, Parquet and the report out. Private; use `valuation`."""
