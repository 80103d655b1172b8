"""From a path, URL or object to tables of cells, whatever they mean."""
