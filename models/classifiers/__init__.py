"""h_A: from an item's features to a forecast of its class. `classifier.py` is its interface."""
