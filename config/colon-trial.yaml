# A trial's efficacy report, from its ADaM tables. docs/walkthroughs/adam.md explains it.
report:
  title: Adjuvant therapy of colon cancer
  formats: [html, docx, xlsx]
  words: clinical
  annotate_curves: true
  omit: [results, diagnostics, effect-2/levels]
  appendix: [data, provenance]

datasets:
  efficacy:
    title: Efficacy of levamisole with fluorouracil
    description: >-
      Patients with resected colon cancer, randomised to observation or to adjuvant therapy. Data:
      Moertel and others (1990), New England Journal of Medicine 322:352, by way of R's survival package.
    file: data/adtte.xpt
    join: [{file: data/adsl.xpt, on: USUBJID}]
    derive: {AGEGR1: "cut(AGE, [65])"}
    labels: {PARAM: endpoint, TRT01P: treatment, NODEGR1: nodal involvement, AGEGR1: age group}
    columns: {id: USUBJID, time: AVAL, status: CNSR, group: TRT01P, strata: NODEGR1}
    event_values: [0]
    censored_values: [1]
    time_unit: days
    unit: months
    exclude: {TRT01P: Levamisole}
    order: {TRT01P: [Observation], DIFFER: [Well, Moderate]}
    for_each: PARAM
    analyses:
      baseline:
        method: describe
        variables: [AGE, SEX, OBSTRUCT, NODES, NODEGR1, DIFFER]
        include: {ITTFL: Y}
        for_each: null
      curves: {method: kaplan_meier, times: [36, 60], horizon: 60, include: {ITTFL: Y}}
      test: {method: logrank, include: {ITTFL: Y}}
      effect: {method: cox, formula: TRT01P, subgroups: [SEX, AGEGR1, OBSTRUCT, DIFFER], include: {ITTFL: Y}}
      curves-2: {method: kaplan_meier, times: [36, 60], horizon: 60, include: {EVALFL: Y}}
      test-2: {method: logrank, include: {EVALFL: Y}}
      effect-2: {method: cox, formula: TRT01P, include: {EVALFL: Y}}
