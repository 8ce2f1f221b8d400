"""The one reader of users' tables and time series, as CSV or xlsx."""
