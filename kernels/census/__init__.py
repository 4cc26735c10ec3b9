"""Work on a whole batch of the census: sorting its members into blocks, and adding them up by age."""
