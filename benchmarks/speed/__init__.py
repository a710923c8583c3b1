"""Times of operators, generations and first calls, beside their peers."""
