"""Smooth nonlinear programmes, and the interior-point methods that solve them."""
