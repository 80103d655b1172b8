"""What the flows run on: the local server, Dask, the links to MLflow and the terminal."""
