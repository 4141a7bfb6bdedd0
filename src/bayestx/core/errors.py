"""The errors that users are expected to meet. Each message is one line that names a remedy."""


class BayestxError(Exception):
    """Base of all expected errors."""

    exit_code = 1


class DataError(BayestxError):
    """An input is broken, ambiguous or of the wrong kind. Name the file, record and remedy."""


class UsageError(BayestxError):
    """The arguments do not make sense together."""

    exit_code = 2
