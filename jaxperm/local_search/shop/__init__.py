"""Local searches for flow shops and job shops."""
