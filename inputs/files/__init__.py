"""File formats and spellings: text, CSV, workbooks, dates and amounts. Nothing actuarial."""
