"""Step 1 of `solve`: read the cost and the constraint, and decide where they run."""
