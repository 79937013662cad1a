# Fit a model to quotes, and price the wings. These quotes are invented: a spread around the prices
# of a normal inverse Gaussian model with alpha 9, beta -5.5 and delta 0.17.
template: options
parameters:
  title: Index options beyond the quoted strikes
  model: nig
  quotes: quotes.csv
  as_of: 2025-01-02
  spot: 100
  rate: 3%
  dividend: 1%
