"""The error that the command line turns into exit status 2."""


class InputError(ValueError):
    """A config or input file is wrong. The message names the place and the cure."""
