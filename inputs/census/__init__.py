"""The census: its files, headers and cells, and the checks on each row."""
