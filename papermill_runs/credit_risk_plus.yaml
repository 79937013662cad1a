# CreditRisk+, for a book in the layout of the R package GCPM. Its last three rows are pools.
template: credit
parameters:
  portfolio: book_sectors.csv
  note: The example, book_sectors.csv, is synthetic.
  variances: {Industry: 0.5, Property: 1.2, Trade: 0.3}
  columns: {sector: Business}
  levels: [0.99, 0.999, 0.9999]
  currency: EUR
