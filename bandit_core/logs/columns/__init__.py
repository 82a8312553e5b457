"""What each column of a log means: the mapping, pools, advice, counts and users."""
