# A basket worth 200 loses half its value, with sensitivities: Agarwal et al. (2017), section 3.4.
template: tail
parameters:
  model: basket
  settings:
    spot: [10, 20]
    weights: [10, 5]
    vol: [0.25, 0.225]
    drift: 0.01
    correlation: 0.9
    maturity: 1
  below: 100
