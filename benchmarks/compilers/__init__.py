"""What XLA makes of our programs, counted without timing them."""
