"""Writes frames as Parquet files, and writes the report. This package is private; use `valuation`."""
