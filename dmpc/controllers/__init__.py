"""Building controllers: from sensors to a problem, and from commands to actuators."""
