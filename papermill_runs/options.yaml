# Puts and calls on an equity index in the variance gamma model, far into both tails.
template: options
parameters:
  title: Equity index options
  model: variance_gamma
  settings: {sigma: 0.12, nu: 0.2, theta: -0.14}
  spot: 100
  rate: 3%
  dividend: 1%
  strikes: [40, 60, 80, 90, 100, 110, 125, 150, 200, 300]
  maturities: [0.0833, 0.25, 1, 2]
