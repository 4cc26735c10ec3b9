"""The ready-made plans: a settings file for each, and `synthetic`, which makes up its census."""
