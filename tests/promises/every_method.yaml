# Every method once, on small data. A new method gets a line here.
datasets:
  veteran:
    file: ../data/veteran.csv
    columns: {time: time, status: status, group: trt}
    event_values: [1]
    unit: days
    analyses:
      describe: {method: describe, variables: [age, celltype]}
      kaplan_meier: {method: kaplan_meier, times: [100], horizon: 300}
      nelson_aalen: {method: nelson_aalen, times: [100]}
      life_table: {method: life_table, breaks: [0, 50, 100, 200]}
      hazard: {method: hazard, times: [100]}
      ecdf: {method: ecdf, times: [100]}
      logrank: {method: logrank}
      rank_regression: {method: rank_regression, formula: karno}
      parametric: {method: parametric, family: weibull, times: [100]}
      compare_families: {method: compare_families, families: [weibull, lognormal], group: null}
      aft: {method: aft, formula: C(trt) + karno}
      spline: {method: spline, formula: karno, knots: 1}
      cure: {method: cure, formula: karno, family: loglogistic}
      parametric_ph: {method: parametric_ph, formula: karno}
      cox: {method: cox, formula: celltype + karno}
      check_coverage: {method: check_coverage, model: parametric_ph, replicates: 20}
      validate: {method: validate, model: cox, times: [100], folds: 2}
      forecast: {method: forecast, model: aft, times: [100, 200]}
      standardize: {method: standardize, model: cox, vary: celltype, times: [100]}
  motors:
    file: ../data/imotor.csv
    columns: {time: time, status: status}
    event_values: [1]
    analyses:
      life_test: {method: life_test, stresses: {temp: {law: arrhenius, unit: celsius, use: 130}}}
  pumps:
    file: ../data/pumps.csv
    columns: {time: time, status: status}
    event_values: [bearing, seal, wiring, unknown]
    analyses:
      failure_modes: {method: failure_modes, masked: unknown, times: [600]}
  engines:
    file: ../data/valveSeat.csv
    columns: {time: time, status: status, id: id}
    event_values: [1]
    analyses:
      mcf: {method: mcf, times: [300]}
      nhpp: {method: nhpp, times: [300]}
  breast:
    file: ../data/bcdeter.csv
    columns: {lower: lower, upper: upper, group: treat}
    analyses:
      turnbull: {method: turnbull, times: [12]}
  marrow:
    file: ../data/bmt.csv
    columns: {time: t2, status: group}
    event_values: [1, 2]
    censored_values: [3]
    analyses:
      aalen_johansen: {method: aalen_johansen, times: [365]}
      fine_gray: {method: fine_gray, formula: z1, cause: 1, predict: [{z1: 30}], times: [365]}
      absolute_risk: {method: absolute_risk, formula: z1, predict: [{z1: 30}], times: [365]}
      multistate: {method: multistate, times: [365], formula: z1}
  leukaemia:
    file: ../data/aml.csv
    columns: {time: time, status: status, population: x}
    event_values: [1]
    analyses:
      pla: {method: pla, family: weibull}
      lvpla: {method: lvpla, family: weibull}
studies:
  weibull:
    seed: 1
    replicates: 20
    populations: {all: {family: weibull, shape: 1.5, characteristic_life: 10, size: 30}}
    censoring: {time: 12}
    analyses:
      fit: {method: parametric, family: weibull}
