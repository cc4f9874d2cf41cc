# The coverage of calibrated limits in small samples, beside Wald and profile limits on the same replicates.
# Few draws keep it quick. They make each interval noisier, and leave its level alone.
studies:
  weibull-random:
    title: Weibull limits with 30% random censoring
    seed: 6
    replicates: 2000
    populations: &weibull
      units: {family: weibull, shape: 1.5, characteristic_life: 10}
    censoring: {share: 0.3}
    grid: {size: [10, 20]}
    analyses: &parametric
      wald: &fit {method: parametric, probabilities: [0.1, 0.5, 0.9], times: [4]}
      profile: {<<: *fit, interval: profile}
      calibrated: {<<: *fit, interval: calibrated, draws: 199}

  weibull-type-one:
    title: Weibull limits from a test that ends with five failures expected
    seed: 6
    replicates: 2000
    size: 50
    populations: *weibull
    censoring: {share: 0.9, solve: time}
    analyses: *parametric

  aft:
    title: Weibull AFT limits
    seed: 6
    replicates: 2000
    size: 20
    populations: *weibull
    model: aft
    covariates:
      treated: {probability: 0.5, coefficient: 0.5}
      score: {family: normal, location: 0, scale: 1, coefficient: -0.3}
    censoring: {share: 0.3}
    analyses:
      wald: &aft {method: aft, formula: treated + score}
      profile: {<<: *aft, interval: profile}
      small-sample: {<<: *aft, interval: small-sample}
      calibrated: {<<: *aft, interval: calibrated, draws: 199}

  pla-equal:
    title: PLA limits with 40% censored at one time, in equal proportions
    seed: 6
    replicates: 2400
    size: 50
    populations:
      a: {family: normal, location: 0, scale: 1, proportion: 0.5}
      b: {family: normal, location: 1, scale: 2, proportion: 0.5}
    censoring: {share: 0.4, solve: time}
    analyses: &pla
      wald: {method: pla, family: normal}
      calibrated: {method: pla, family: normal, interval: calibrated, draws: 99}

  pla-unequal:
    title: PLA limits with 40% censored at one time, and 80% from one population
    seed: 6
    replicates: 2400
    size: 50
    populations:
      a: {family: normal, location: 0, scale: 1, proportion: 0.8}
      b: {family: normal, location: 1, scale: 2, proportion: 0.2}
    censoring: {share: 0.4, solve: time}
    analyses: *pla
