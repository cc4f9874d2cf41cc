# What do PLA and LVPLA make of a covariate?
studies:
  small-samples:
    title: Mixtures with a covariate, 100 subjects
    seed: 4
    replicates: 300
    size: 100
    populations: &populations
      a: {family: normal, location: 0, scale: 1}
      b: {family: normal, location: 1, scale: 2}
    model: aft
    covariates: &covariates
      x: {family: normal, location: 0, scale: 1, coefficient: 1}
    censoring: {share: 0.4}
    grid:
      populations.a.proportion: [0.5, 0.8]
      scheme:
        random: &random {censoring.right: {family: normal, location: 0, scale: 1.5}}
    analyses: &analyses
      lvpla: {method: lvpla, family: normal, formula: x}
      pla: {method: pla, family: normal, formula: x}
      membership: {method: pla, family: normal, formula: x, membership_formula: x}

  large-samples:
    title: Mixtures with a covariate, 1,000 subjects
    seed: 4
    replicates: 100
    size: 1000
    populations: *populations
    model: aft
    covariates: *covariates
    censoring: {share: 0.4}
    grid:
      populations.a.proportion: [0.5, 0.8]
      scheme:
        fixed: {censoring.solve: time}
        random: *random
    analyses: *analyses
