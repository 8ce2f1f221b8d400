"""Counts from PeMS, Caltrans's Performance Measurement System, as demands."""
