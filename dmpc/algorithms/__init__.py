"""Algorithms for star problems, each as a hub half and a leaf half."""
