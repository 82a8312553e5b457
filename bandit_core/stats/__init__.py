"""From sums to estimates, intervals, comparisons and warnings."""
