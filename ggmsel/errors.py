"""The exceptions and warnings that ggmsel raises."""


class DataError(ValueError):
    """The input cannot be used. The message names the column or row and the remedy."""


class DataWarning(UserWarning):
    """The input was used, but something about it deserves a look."""


class ConvergenceWarning(UserWarning):
    """The chains do not agree well enough to trust the result."""
