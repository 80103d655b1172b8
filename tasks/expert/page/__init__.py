"""`crowdgain review`: a page on which an expert audits a run, and sees what each answer buys."""
