"""Sizes past which input is refused. docs/inputs.md states them."""

CLASSES = 5_000
ANSWERS = 200_000  # that differ, before free text is mapped to classes
ITEMS_BY_CLASSES = 10**9
WORKERS_BY_CLASSES = 10**8
RATER_CELLS = 2 * 10**7  # workers x classes², on a scale
COUNTED_VOTES = 10**8
ROW_BYTES = 2**24
NESTING = 64
BYTES_IN_MEMORY = 4 * 2**30  # of JSON, a workbook or an array
PACKING_RATIO = 500
ALWAYS_UNPACKED_BYTES = 2**28
