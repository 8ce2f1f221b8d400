"""Linear MPC and plain quadratic programmes, and the methods that use their structure."""
