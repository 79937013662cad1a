# How the hedging loss depends on the volatility after a fall, and on how often the trader hedges.
template: tail
parameters:
  model: hedging
  below: -2.4
  tail_levels: []
  rtol: 0.05
sweep:
  settings.vol_high: [0.24, 0.27, 0.30]
  settings.rebalance_every: [5, 10]
