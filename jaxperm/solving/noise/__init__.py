"""A wrapper of either stepper, for a noisy cost."""
