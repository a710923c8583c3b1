"""The vehicle routing problem."""
