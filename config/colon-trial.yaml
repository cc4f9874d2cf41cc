# A trial's efficacy report, from its ADaM tables. docs/walkthroughs/adam.md explains each line.
report:
  title: Adjuvant therapy of colon cancer
  formats: [html, docx, xlsx]

datasets:
  efficacy:
    title: Efficacy of levamisole with fluorouracil
    description: >-
      Patients with resected stage C colon cancer, randomised to observation or to adjuvant therapy.
      Data: Moertel and others (1990), New England Journal of Medicine 322:352, by way of R's survival package.
    file: data/adtte.xpt
    join: [{file: data/adsl.xpt, on: USUBJID}]
    columns: {id: USUBJID, time: AVAL, status: CNSR, group: TRT01P, strata: NODEGR1}
    event_values: [0]
    censored_values: [1]
    time_unit: days
    unit: months
    derive: {AGEGR1: "cut(AGE, [65])"}
    exclude: {TRT01P: Levamisole}
    order: {TRT01P: [Observation], DIFFER: [Well, Moderate]}
    for_each: PARAM
    analyses:
      curves: {method: kaplan_meier, times: [36, 60], include: &itt {ITTFL: Y}}
      test: {method: logrank, include: *itt}
      effect: {method: cox, formula: TRT01P, subgroups: [SEX, AGEGR1, OBSTRUCT, DIFFER], include: *itt}
      curves-2: {method: kaplan_meier, times: [36, 60], include: &complete {EVALFL: Y}}
      test-2: {method: logrank, include: *complete}
      effect-2: {method: cox, formula: TRT01P, include: *complete}
