"""The classes by which a program can tell our warnings and our out-of-date results."""


class ScexshrinkWarning(UserWarning):
    """Any warning of this package."""

    __module__ = "scexshrink"


class OutOfDateError(ValueError):
    """A stored result is gone, or no longer describes the object."""

    __module__ = "scexshrink"
