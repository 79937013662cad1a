# A fall from 40 to 1 within a year under rough volatility: Agarwal et al. (2017), section 3.3.
template: tail
parameters:
  model: fractional_sabr
  settings: {hurst: 0.15, leverage: -0.3}
  below: 1
  rtol: 0.05
