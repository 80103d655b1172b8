"""Prefect flows that wire the steps together. Internal, but for prefect.yaml's entry point."""

from crowdgain.tasks.home import apply_defaults

apply_defaults()
