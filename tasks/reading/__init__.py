"""From the files that people have to tidy votes and items."""
