"""The stepper that compiles whole stretches of generations."""
