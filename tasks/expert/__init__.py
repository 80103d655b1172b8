"""All that goes to a person, in `sheets`, and all that comes back, in `returned`."""
