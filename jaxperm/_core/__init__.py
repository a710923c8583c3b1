"""The shared primitives. Private: the tuning lives here so that operators stay short."""
