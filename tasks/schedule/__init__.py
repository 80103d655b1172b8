"""What a scheduled run keeps between ticks, and what it checks before it starts."""
