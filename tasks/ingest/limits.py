"""Sizes past which input is refused at once. docs/inputs.md states them."""

CLASSES = 5_000
ITEMS_BY_CLASSES = 10**9
WORKERS_BY_CLASSES = 10**8
COUNTED_VOTES = 10**8
FIELD_CHARACTERS = 4_000_000
NESTING = 64
TEXT_FILE_BYTES = 4 * 2**30  # after decompression; Parquet has no limit
RATER_CELLS = 2 * 10**7  # workers x classes², on a scale
