"""The errors that every layer shares."""


class LabqstError(Exception):
    """A failure whose message is written for the user."""


class InputError(LabqstError, ValueError):
    """Bad input. The message names the place and the cure."""


class NotFound(InputError):
    """No run or calibration has this id."""


class Conflict(LabqstError):
    """A sound request that cannot be met just now, such as a move while a run owns the bench."""
