"""eCTR, IPS, SNIPS, DR and regret: each one's sums and its formula, in a file of its own.

`accumulate` runs over the events and calls each estimator's `add_…`, `sums` says where in a row
each sum lies, and each `estimate` turns rows of sums into values with 95% intervals.

In the formulas r is an event's reward, p the policy's probability of the logged arm, w the
importance weight p / propensity, and n the number of events.
"""
