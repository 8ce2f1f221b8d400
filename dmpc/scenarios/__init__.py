"""Scenarios: their schema, their files, and those that are bundled."""
