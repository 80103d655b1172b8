"""h_B: from an item's votes to a forecast of its class.

`aggregator.py` has the forecast. `workers.py`, `rules.py`, `raters.py` and `ticks.py` each hold one
kind of h_B: what it assumes of the sources, and how it is fitted to them and to h_A.
"""
