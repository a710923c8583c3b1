"""Local searches that move items or blocks."""
