# From a table of warranty returns to next year's forecast. See docs/walkthroughs/warranty.md.
datasets:
  dishwashers:
    file: data/dishwasher-returns.csv
    title: Warranty returns of the DW-40 dishwasher
    description: >-
      Made-up data. Pumps wear out (Weibull, shape 2.4, characteristic life 95 months) and boards fail early
      (shape 0.7, 9,000 months). 15% of the returns were not examined.
    nevada: {mode: Finding, in_service: middle}
    event_values: [pump, board, not examined]
    analyses:
      modes:
        method: failure_modes
        masked: not examined
        probabilities: [0.01, 0.02, 0.05]
        times: [12, 24]
      next_year:
        method: forecast
        model: modes
        periods: 12
        warranty: 24
        level: 0.9
        # Sales of the next three months, each in the middle of its month.
        new_units: {0.5: 2200, 1.5: 2200, 2.5: 2200}

report:
  formats: [html, docx, xlsx]
  words: {subject: unit, event: return, survival: reliability}
