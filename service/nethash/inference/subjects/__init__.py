"""Statistics that take the person as the unit.

`features` gives the numbers, and `regression` what every fit on them shares. `residuals` measures a
scan beside a reference, and `mistakes` tells failed scans and odd batches. `adjusted` tests one
predictor in a `sample`, with its `findings`, for `cohorts` and trends.
"""
