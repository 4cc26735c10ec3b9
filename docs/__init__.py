"""The manual. Its tools are in `docs.tools`, and are not installed with the engine."""
