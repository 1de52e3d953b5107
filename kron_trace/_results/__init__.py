"""`Estimate`, tallies, intervals, merging and the stored format."""
