"""What the operators, problems and algorithms are written in. Nothing here is public."""
