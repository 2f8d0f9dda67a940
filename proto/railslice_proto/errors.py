"""The root of the exception tree, which every package shares."""


class RailsliceError(Exception):
    """An expected failure. Its message names the cause and is fit to show to a user."""


class InputError(RailsliceError, ValueError):
    """An argument, a setting or a file is invalid."""
