"""MPC of linear systems, between a hub and a leaf for each unit."""
