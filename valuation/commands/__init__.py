"""One file for each thing that a user asks for, and `stored`, which reads back an earlier run."""
