"""One module for each thing that a user can ask for, and the helpers that only those modules use."""
