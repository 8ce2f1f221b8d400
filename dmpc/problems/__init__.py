"""Optimisation problems: their data, their files and their flat form."""
