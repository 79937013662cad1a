# How much can a loan book lose, and who causes it? For your own book:
#
#   rarekit report credit book.csv --currency EUR
template: credit
parameters:
  portfolio: book_1000.csv
  note: The example, book_1000.csv, is synthetic.
  levels: [0.99, 0.999, 0.9999]
  currency: EUR
  # dof: 5                    # a t copula for the headline
  # sector_correlation: 0.6   # a factor for each sector; or a file of correlations
