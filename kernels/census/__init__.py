"""Work on a whole batch of the census: sorting it into blocks, finding repeats, and adding it up by age."""
