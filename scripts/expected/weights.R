# The roles `id` and `weight`. Weights are a fixed function of each row's place, so that tests can repeat them.
tight <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 100)
weighted <- function(name) transform(data <- dataset(name), w = 0.25 + (seq_len(nrow(data)) * 7) %% 11 / 3)
veteran <- weighted("veteran")
heart <- weighted("heart")
cgd <- weighted("cgd")
rats <- weighted("rats")
mgus <- transform(weighted("mgus2"), time = ifelse(pstat == 1, ptime, futime), end = ifelse(pstat == 1, 1, 2 * death))

read_off <- function(fit, times) {
  at <- summary(fit, times = times)
  list(survival = at$surv, std_error = at$std.err, hazard = at$cumhaz, hazard_error = at$std.chaz)
}
expect("curve_veteran", read_off(survfit(Surv(time, status) ~ trt, veteran, weights = w, robust = TRUE), c(10, 100, 400)))
expect("curve_rats", read_off(survfit(Surv(time, status) ~ rx, rats, weights = w, cluster = litter), c(60, 80, 100)))
expect("curve_heart", read_off(survfit(Surv(start, stop, event) ~ 1, heart, weights = w, id = id, robust = TRUE), c(10, 100, 400)))
# With `id = id` and groups, survival 3.8-12 gives errors of 0 after events. Its fit of each group alone gives these.
expect("curve_cgd", read_off(survfit(Surv(tstart, tstop, status) ~ treat, cgd, cluster = id), c(50, 150, 300)))
expect("incidence", {
  at <- summary(survfit(Surv(time, factor(end)) ~ 1, mgus, weights = w), times = c(24, 120, 240))
  list(incidence = c(at$pstate[, 2:3]), std_error = c(at$std.err[, 2:3]))
})
expect("turnbull", summary(survfit(Surv(time, status) ~ 1, veteran, weights = w), times = c(10, 100, 400))$surv)

described <- function(fit) {
  agreement <- concordance(fit)
  list(
    estimate = unname(coef(fit)), std_error = sqrt(diag(fit$var)), model_std_error = sqrt(diag(fit$naive.var)),
    loglik = fit$loglik, wald = unname(fit$wald.test), score = c(fit$rscore),
    concordance = c(agreement$concordance, sqrt(agreement$var)),
    hazard = tail(suppressWarnings(basehaz(fit, centered = FALSE))$hazard, 1),
    martingale = unname(head(residuals(fit))), dfbeta = unname(head(residuals(fit, "dfbeta")))
  )
}
for (ties in c("efron", "breslow")) {
  expect(paste0("cox_veteran_", ties), described(coxph(
    Surv(time, status) ~ karno + celltype + strata(trt), veteran, weights = w, robust = TRUE, ties = ties, control = tight, model = TRUE
  )))
}
expect("cox_rats", described(coxph(Surv(time, status) ~ rx + sex, rats, weights = w, cluster = litter, control = tight)))
expect("cox_heart", described(coxph(Surv(start, stop, event) ~ age + transplant, heart, weights = w, cluster = id, control = tight)))
expect("cox_cgd", described(coxph(Surv(tstart, tstop, status) ~ treat + age, cgd, id = id, cluster = id, control = tight)))

# A weighted log-rank test is the robust score test of a Cox model with Breslow's ties.
expect("logrank_veteran", c(coxph(Surv(time, status) ~ celltype + strata(trt), veteran, weights = w, robust = TRUE, ties = "breslow")$rscore))
expect("logrank_heart", c(coxph(Surv(start, stop, event) ~ transplant, heart, weights = w, cluster = id, ties = "breslow")$rscore))
expect("logrank_cgd", c(coxph(Surv(tstart, tstop, status) ~ treat, cgd, cluster = id, ties = "breslow")$rscore))

exact <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
regressed <- function(fit) list(estimate = unname(c(coef(fit), log(fit$scale))), std_error = unname(sqrt(diag(fit$var))), loglik = fit$loglik[2])
for (family in c("weibull", "lognormal")) {
  expect(paste0("aft_", family), regressed(survreg(Surv(time, status) ~ karno + celltype, veteran, weights = w, dist = family, robust = TRUE, control = exact)))
  expect(paste0("parametric_", family), regressed(survreg(Surv(time, status) ~ 1, veteran, weights = w, dist = family, robust = TRUE, control = exact)))
}
expect("aft_rats", regressed(survreg(Surv(time, status) ~ rx, rats, weights = w, cluster = litter, control = exact)))
