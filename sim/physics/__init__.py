"""What lies between the simulated instruments: converters, bridges and the room."""
