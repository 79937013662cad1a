# More than 100 of 125 firms default: Agarwal et al. (2017), section 3.2.
# Each evaluation takes 6,350 normals, so the precision asked for is modest.
template: tail
parameters:
  model: firms
  settings: {firms: 125, defaults: 101}
  tail_levels: [1e-3]
  scenarios: 50
  rtol: 0.1
