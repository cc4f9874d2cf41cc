# Does life_test recover a known inverse power law from a step-stress test? See docs/methods/step-stress.md.
studies:
  step-stress:
    seed: 1
    replicates: 200
    generator: "step_stress_units:cables"
    parameters: {units: 100, exponent: 3, shape: 2}
    analyses:
      exposure:
        method: life_test
        stresses: &law {kv: {law: inverse_power, use: 10}}
        probabilities: [0.1]
        # B10 in use is 15,000 * (-log 0.9) ^ (1 / 2).
        truth: &truth {"log(kv)": -3, log_scale: -0.693147, quantile_0.1: 4868.89}
      # The mistake of taking each step for a unit of its own.
      unlinked: {method: life_test, id: null, stresses: *law, probabilities: [0.1], truth: *truth}
