"""What the searches find in a time or a budget, beside their peers."""
