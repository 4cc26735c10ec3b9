"""Looks into each format of workbook for what the reader of its cells does not report."""
