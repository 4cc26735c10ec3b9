"""The one error of writing results."""


class FolderError(Exception):
    """The output folder cannot be used without harming something in it."""
