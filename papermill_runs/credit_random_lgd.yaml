# What if recoveries are uncertain, and fall when the economy does?
template: credit
parameters:
  portfolio: book_1000.csv
  note: The example, book_1000.csv, is synthetic.
  lgd_std: 0.2       # or a column "LGD std"
  lgd_loading: 0.3   # leave this out for independent LGDs
  levels: [0.99, 0.999]
  currency: EUR
