"""Files in, checked frames and typed settings out. Private; use `valuation`."""
