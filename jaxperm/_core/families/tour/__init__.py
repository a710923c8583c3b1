"""Closed tours, as the tour operators see them."""
