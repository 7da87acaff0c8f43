"""Errors that a user can act on. Each message names the place and the remedy."""


class LvdistError(Exception):
    """Base of every error that lvdist raises on purpose."""


class QuoteFileError(LvdistError):
    """Quotes could not be read."""


class SettingsError(LvdistError, ValueError):
    """A setting or an argument is unknown or out of range."""


class BookError(LvdistError):
    """A book file is wrong."""


class ArchiveError(LvdistError):
    """An archive cannot be opened or written, or lacks what was asked for."""
