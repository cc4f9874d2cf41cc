step_at <- function(fit, values, probes) c(1, values)[findInterval(probes, fit$time) + 1]
coefficients_of <- function(fit, terms) {
  list(estimate = unname(coef(fit)[terms]), std_error = unname(sqrt(diag(vcov(fit)))[terms]))
}
for_each_replicate <- function(fit_one) {
  size <- sum(frame$replicate == 0)
  fits <- lapply(seq(0, nrow(frame) - 1, size), function(start) fit_one(list2DF(lapply(frame, `[`, start + 1:size))))
  function() sapply(names(fits[[1]]), function(name) unlist(lapply(fits, `[[`, name)), simplify = FALSE)
}

if (work == "updates") {
  subjects <- frame[!is.na(frame$time), c("id", "time", "status")]
  labs <- frame[is.na(frame$time), c("id", "day", "x0", "x1")]
}

works <- list(
  kaplan_meier = function() {
    fit <- survfit(model, frame, conf.type = "log-log")
    days <- c(100.5, 400.5, 900.5)
    function() list(survival = step_at(fit, fit$surv, days), lower = step_at(fit, fit$lower, days))
  },
  logrank = function() {
    test <- survdiff(Surv(time, status) ~ group, frame)
    function() list(statistic = test$chisq)
  },
  cox = function() {
    # Its tie rule would merge the ends of the shortest start-stop rows, and then refuse them.
    fit <- coxph(model, frame, timefix = FALSE)
    function() coefficients_of(fit, covariates)
  },
  updates = function() {
    rows <- tmerge(subjects, subjects, id = id, event = event(time, status))
    rows <- tmerge(rows, labs, id = id, x0 = tdc(day, x0), x1 = tdc(day, x1))
    function() with(rows, list(start = tstart, stop = tstop, event = event, id = id, x0 = x0, x1 = x1))
  },
  aft = function() {
    fit <- survreg(model, frame)
    function() coefficients_of(fit, covariates)
  },
  turnbull = function() {
    fit <- survfit(Surv(lower, upper, type = "interval2") ~ 1, frame)
    function() list(survival = step_at(fit, fit$surv, 1:30000 / 1000 + 0.0005))
  },
  weibull_study = function() for_each_replicate(function(rows) coefficients_of(survreg(model, rows), 1)),
  cox_study = function() for_each_replicate(function(rows) coefficients_of(coxph(model, rows), covariates))
)
