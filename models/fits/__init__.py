"""The result of training, and the posterior that it gives. `fit.py` is its interface."""
