"""Training h_A and h_B together. `loop.py` is the loop, and the other files are its methods."""
