# Your own model: `model` names a file, relative to this one, and an object in it.
template: tail
parameters:
  model: insurer.py:annual_claims
  settings: {correlation: 0.3}
  above: 1500
  title: A ruinous year of claims
  score_name: total of claims
  unit: million EUR
