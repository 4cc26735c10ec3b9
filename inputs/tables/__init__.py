"""Tables of rates, yield curves and paths of returns, as their files give them."""
