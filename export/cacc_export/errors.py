"""The one error of this package."""


class ExportError(RuntimeError):
    """The file would not have done what the module does."""
