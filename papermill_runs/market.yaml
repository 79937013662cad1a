# How much can a portfolio of shares lose in one day?
#
# With no `prices`, this runs on the 20 US stocks that come with skfolio (pip install skfolio), or
# on simulated prices if it is not installed. For your own, or to see what such a file looks like:
#
#   rarekit sample-prices prices.csv
#   rarekit report papermill_runs/market.yaml -p prices prices.csv
template: market
parameters:
  # prices: prices.csv
  # weights: {AAPL: 0.2, JPM: 0.3, KO: 0.5}   # or a file; equal weights by default
  horizon: 1
  level: 0.999
  value: 10_000_000
  currency: USD
