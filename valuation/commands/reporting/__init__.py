"""The report's content, section by section.

Except for the workbook's list of members, it shows totals only.
"""
