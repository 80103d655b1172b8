"""h_B: from an item's votes to a forecast of its class."""
