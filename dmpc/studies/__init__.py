"""What the commands do: one solve, a closed loop, a sweep."""
