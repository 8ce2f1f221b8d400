"""Errors of the plants."""


class PlantDataError(ValueError):
    """A file or setting cannot be used. The message names the place and the cause."""
