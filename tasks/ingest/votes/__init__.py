"""From the votes that readings find to one tidy table of them, in memory or in blocks."""
