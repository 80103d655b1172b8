"""The steps of the pipeline, as plain functions that know nothing of Prefect.

    ingest -> encode -> train -> evaluate -> export -> publish -> track

A step with a folder has its function in the folder's `__init__.py`, and its helpers beside it.
"""
