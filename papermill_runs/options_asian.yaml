# The Asian puts of Genin (2018), Table 3.3.
template: options
parameters:
  kind: asian_put
  settings: {clock_rate: 1, skew: -0.2, cov: 0.04}
  spot: 1
  strikes: [0.5, 0.7, 0.9, 1.1, 1.3, 1.5]
  maturities: [1]
  steps: 100
