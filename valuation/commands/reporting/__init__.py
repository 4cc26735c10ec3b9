"""What the report says, section by section. It reads totals only, so it does not grow with the census."""
