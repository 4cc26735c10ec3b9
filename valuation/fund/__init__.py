"""What a whole fund's totals say: its funding position, its accounts and its projection."""
