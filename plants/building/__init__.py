"""A forced-air building: one air handler, and reheat in each zone."""
