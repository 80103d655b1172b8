"""Pairwise preferences. The truth of a comparison is a number, its margin.

    margin = the left contestant's score - the right one's + what is this comparison's own

h_A forecasts the margin from the contestants' names and features, and h_B reads it from the votes.
The label says whether it is clearly over zero, clearly under it, or a tie.
"""
