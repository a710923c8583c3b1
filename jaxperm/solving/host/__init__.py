"""The stepper that asks, evaluates from the host, and tells."""
