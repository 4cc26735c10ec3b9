"""Mathematics: the benefits that are valued, placed in the years in which they are paid."""
