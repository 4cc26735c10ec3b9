"""Mathematics: the value of a pension of 1 a year in each form, worked out once for lives of whole ages."""
