"""Errors of the network layer."""


class NetworkSetupError(ValueError):
    """The network cannot be built as described. The message names the setting and the cause."""
