"""Ramp metering."""
