# Time-dependent covariates. Cholesterol is often missing, so the last value stays in force.
visits <- dataset("pbcseq")
subjects <- visits[!duplicated(visits$id), c("id", "futime", "status", "age")]
subjects <- tmerge(subjects, subjects, id = id, death = event(futime, status == 2))

described <- function(rows, formula) {
  fit <- coxph(formula, rows, control = coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 100))
  columns <- c("id", "tstart", "tstop", "death", all.vars(formula[[3]]))
  list(
    rows = nrow(rows), sample = rows[rows$id %% 40 == 2, columns],
    estimate = unname(coef(fit)), std_error = sqrt(diag(fit$var)), loglik = fit$loglik[2]
  )
}

expect("one_file", described(
  tmerge(subjects, visits, id = id, bili = tdc(day, bili), chol = tdc(day, chol)),
  Surv(tstart, tstop, death) ~ age + bili + chol
))
expect("two_files", described(
  tmerge(
    tmerge(subjects, visits, id = id, bili = tdc(day - 200, bili)),
    visits[visits$day > 0, ], id = id, platelet = tdc(day + 30, platelet, 250)
  ),
  Surv(tstart, tstop, death) ~ bili + platelet
))
