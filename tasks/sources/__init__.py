"""What can be said of each source without training, and so without torch."""
