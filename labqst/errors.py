"""The errors that every layer shares."""


class LabqstError(Exception):
    """A failure whose message is written for the user."""


class InputError(LabqstError, ValueError):
    """Bad input. The message names the place and the cure."""
