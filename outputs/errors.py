"""The errors of writing results."""


class FolderError(Exception):
    """The output folder cannot be used without harming something in it."""


class MixedSet(OSError):
    """Publishing to an object store failed after it had begun to replace the files."""
