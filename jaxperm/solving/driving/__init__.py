"""Step 4 of `solve`, which is all of `drive`: the host's loop and its limits."""
