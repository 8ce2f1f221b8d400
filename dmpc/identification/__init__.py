"""Zone models from measurements: trend logs, or an excitation run."""
