"""Distributed model predictive control, with the network in the loop."""
