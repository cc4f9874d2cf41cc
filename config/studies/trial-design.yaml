# A two-arm trial with a median of 12 months in the control arm. Times are in months.
studies:
  delayed-effect:
    title: A treatment that acts after four months, analysed at month 30
    seed: 1
    replicates: 10000
    size: 500
    allocation: fixed
    populations: &arms
      control: {family: exponential, rate: 0.05776}
      treated: {family: piecewise, breaks: [4], rates: [0.05776, 0.03466]}
    censoring:
      accrual: {family: uniform, minimum: 0, maximum: 24}
      cutoff: {time: 30}
    grid:
      size: [300, 500, 700, 900]
    analyses:
      logrank: {method: logrank}
      late_weights: {method: logrank, weights: fleming-harrington, gamma: 1}
    find_size: {power: 0.9, analysis: logrank}

  three-looks:
    title: Three looks with O'Brien-Fleming spending, at a one-sided 2.5%
    seed: 1
    replicates: 100000
    size: 500
    allocation: fixed
    populations: *arms
    censoring:
      accrual: {breaks: [6], rates: [10, 25]}
      dropout:
        control: {family: exponential, rate: 0.002}
        treated: {family: exponential, rate: 0.004}
      cutoff: {events: 300}
    looks: {count: 3, spending: obrien-fleming}
    grid:
      effect:
        none: {populations.treated.rates: [0.05776, 0.05776]}
        delayed: {}
        proportional: {populations.treated.rates: [0.04043, 0.04043]}
    analyses:
      logrank: {method: logrank, alternative: less, level: 0.975}
