# The hedging loss of Agarwal et al. (2017), section 3.1, whose probability is 3.13e-6.
template: tail
parameters:
  model: hedging
  below: -2.4
  tail_levels: [1e-2, 1e-4, 1e-6]
  rtol: 0.02
  seed: 1
