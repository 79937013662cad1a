# How much can a book of bonds lose, when downgrades count as well as defaults?
template: credit
parameters:
  portfolio: bonds.csv
  transitions: transitions.csv
  note: The examples, bonds.csv and transitions.csv, are synthetic.
  # or a file with the columns Rating and Spread
  spreads: {AAA: 40bp, AA: 60bp, A: 90bp, BBB: 160bp, BB: 320bp, B: 550bp, CCC: 1100bp}
  sector_correlation: 0.7
  levels: [0.99, 0.999]
  currency: EUR
