"""A freeway as the asymmetric cell transmission model (Koehler, chapter 5)."""
