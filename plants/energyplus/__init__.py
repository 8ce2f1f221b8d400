"""A building that EnergyPlus simulates, served by our air handler and coils."""
