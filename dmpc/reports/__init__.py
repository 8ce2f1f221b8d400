"""Results put into words, tables and pictures."""
