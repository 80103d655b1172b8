"""Training h_A and h_B together, and deciding how far to trust the result."""
