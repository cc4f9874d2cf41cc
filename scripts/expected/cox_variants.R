# Exact ties, Firth's correction, gamma frailty and the elastic net. A count of k is given to R as k rows.
suppressPackageStartupMessages({
  library(glmnet)
  library(numDeriv)
})
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 200)
numbered <- function(data) transform(data, k = 1 + seq_len(nrow(data)) %% 3, fold = seq_len(nrow(data)) %% 5 + 1)
repeated <- function(data) data[rep(seq_len(nrow(data)), data$k), ]
veteran <- transform(numbered(dataset("veteran")), month = ceiling(time / 30), w = 0.5 + age %% 4)
heart <- transform(numbered(dataset("heart")), week = ceiling(stop / 7), from = ceiling(start / 7))
heart_weeks <- subset(heart, from < week)
ovarian <- transform(numbered(dataset("ovarian")), old = 1 * (age > 43), half = ceiling(futime / 180))
kidney <- numbered(dataset("kidney"))
rats <- numbered(dataset("rats"))
cgd <- numbered(dataset("cgd"))
cgd$placebo <- 1 * (cgd$treat == "placebo")
gbsg <- numbered(dataset("gbsg"))

exact <- function(formula, data) {
  fit <- coxph(formula, data, ties = "exact", control = tight)
  list(estimate = unname(coef(fit)), std_error = sqrt(diag(fit$var)), loglik = fit$loglik, score = c(fit$score))
}
expect("exact_months", exact(Surv(month, status) ~ trt + karno, veteran))
expect("exact_strata", exact(Surv(month, status) ~ karno + offset(age / 50) + strata(celltype), veteran))
expect("exact_counts", exact(Surv(half, fustat) ~ age + rx, repeated(ovarian)))
expect("exact_matched", exact(Surv(time, status) ~ rx + strata(litter), transform(rats, time = 1)))
# coxph lists every subset when rows enter late, so each time's risk set is given as a stratum instead.
by_time <- function(data, times) do.call(rbind, lapply(times, function(t) {
  subset(transform(data, at = t, failed = 1 * (to == t & status == 1), one = 1), from < t & t <= to)
}))
expect("exact_late_entry", exact(
  Surv(one, failed) ~ age + transplant + strata(surgery, at), by_time(transform(heart_weeks, to = week, status = event), 1:260)
))
expect("exact_curve", with(summary(survfit(
  coxph(Surv(month, status) ~ trt + karno, veteran, ties = "exact", control = tight), data.frame(trt = 1, karno = 60)
), times = c(1, 4, 9)), list(survival = surv, std_error = std.err)))
# The score test for a trend, on rows that are split at each month.
expect("exact_trend", {
  split <- by_time(transform(veteran, from = 0, to = month), 1:34)
  plain <- coxph(Surv(month, status) ~ karno, veteran, ties = "exact", control = tight)
  c(coxph(Surv(one, failed) ~ karno + I(karno * at) + strata(at), split, ties = "exact", init = c(coef(plain), 0), iter.max = 0)$score)
})

# Firth's estimate, from coxph's log-likelihood and information at each trial value.
held_at <- function(formula, data, ties, beta) coxph(formula, data, ties = ties, init = beta, iter.max = 0)
penalised <- function(...) with(held_at(...), loglik[1] - c(determinant(var)$modulus) / 2)
firth <- function(formula, data, ties = "efron") {
  scale <- apply(coxph(formula, data, iter.max = 0, x = TRUE)$x, 2, sd)
  value <- function(b) penalised(formula, data, ties, b / scale)
  b <- optim(0 * scale, value, method = "BFGS", control = list(fnscale = -1))$par
  for (step in 1:2) b <- b - solve(hessian(value, b, method.args = list(eps = 0.01, zero.tol = Inf, r = 2)), grad(value, b, method.args = list(eps = 0.01, zero.tol = Inf)))
  list(
    estimate = unname(b / scale), std_error = sqrt(diag(held_at(formula, data, ties, b / scale)$var)),
    loglik = value(b), ratio = 2 * (value(b) - value(0 * b))
  )
}
expect("firth_separated", firth(Surv(futime, fustat) ~ old + rx, ovarian))
expect("firth_counts", firth(Surv(futime, fustat) ~ old + rx, repeated(ovarian)))
expect("firth_strata", firth(Surv(month, status) ~ trt + karno + strata(celltype), veteran, "breslow"))
expect("firth_late_entry", firth(Surv(start, stop, event) ~ age + transplant, heart))
expect("firth_exact", firth(Surv(half, fustat) ~ old + rx, ovarian, "exact"))
expect("firth_profile", {
  value <- function(old, rx) penalised(Surv(futime, fustat) ~ old + rx, ovarian, "efron", c(old, rx))
  profile <- function(old) optimize(function(rx) value(old, rx), c(-4, 4), maximum = TRUE, tol = 1e-8)$objective
  top <- values$firth_separated$value
  limit <- function(far) uniroot(function(old) 2 * (top$loglik - profile(old)) - qchisq(0.95, 1), sort(c(top$estimate[1], far)), tol = 1e-9)$root
  list(lower = limit(-4), upper = limit(12), p_value = pchisq(2 * (top$loglik - profile(0)), 1, lower.tail = FALSE))
})

# coxph's own search for the variance stops early, so its corrected likelihood is maximised here.
frail <- function(formula, data, cluster, ties = "efron") {
  at <- function(theta) {
    full <- as.formula(paste(deparse1(formula), "+ frailty(", cluster, ", theta =", format(theta, digits = 17), ", sparse = FALSE)"))
    coxph(full, data, ties = ties, control = coxph.control(eps = 1e-11, iter.max = 50))
  }
  marginal <- function(theta) at(theta)$history[[1]]$c.loglik
  top <- optimize(marginal, c(0.05, 3), maximum = TRUE, tol = 1e-8)
  fit <- at(top$maximum)
  own <- which(!startsWith(names(coef(fit)), "gamma"))
  drop <- function(theta) 2 * (top$objective - marginal(theta)) - qchisq(0.95, 1)
  step <- 2e-3 * top$maximum
  error <- step / sqrt(2 * top$objective - marginal(top$maximum + step) - marginal(top$maximum - step))
  moves <- (coef(at(top$maximum + step)) - coef(at(top$maximum - step)))[own] / (2 * step)
  list(
    variance = top$maximum, variance_error = error, loglik = top$objective, estimate = unname(coef(fit)[own]),
    fixed_error = sqrt(diag(fit$var))[own], std_error = unname(sqrt(diag(fit$var)[own] + (moves * error)^2)),
    frailties = unname(exp(coef(fit)[-own])[1:4]), independent = coxph(formula, data, ties = ties)$loglik[2],
    lower = if (drop(1e-3) > 0) uniroot(drop, c(1e-3, top$maximum), tol = 1e-8)$root else 0,
    upper = uniroot(drop, top$maximum + c(0, 3.5 * error), tol = 1e-8)$root
  )
}
expect("frailty_kidney", frail(Surv(time, status) ~ age + sex, kidney, "id"))
expect("frailty_breslow", frail(Surv(time, status) ~ sex + offset(age / 100), kidney, "id", "breslow"))
expect("frailty_counts", frail(Surv(time, status) ~ age + sex, repeated(kidney), "id"))
expect("frailty_rats", frail(Surv(time, status) ~ rx, rats, "litter"))
expect("frailty_late_entry", frail(Surv(tstart, tstop, status) ~ placebo + age, cgd, "id"))
expect("frailty_strata", frail(Surv(tstart, tstop, status) ~ placebo + strata(inherit), cgd, "id"))

columns <- function(data, names) as.matrix(data[, names])
net <- function(x, y, strength, ...) {
  fit <- glmnet(x, y, family = "cox", lambda = strength * 1.3^(8:0), control = list(thresh = 1e-16, epsnr = 1e-12, mxitnr = 200, maxit = 1e7), ...)
  unname(as.matrix(fit$beta)[, 9])
}
of_gbsg <- c("age", "meno", "size", "grade", "nodes", "pgr", "er", "hormon")
of_veteran <- c("trt", "karno", "diagtime", "age", "prior")
of_heart <- c("age", "year", "surgery", "transplant")
expect("net_lasso", with(gbsg, net(columns(gbsg, of_gbsg), Surv(rfstime, status), 0.03, cox.ties = "efron")))
expect("net_unpenalised", with(gbsg, net(columns(gbsg, of_gbsg), Surv(rfstime, status), 0.05, cox.ties = "efron", penalty.factor = c(rep(1, 7), 0))))
expect("net_ridge", with(veteran, net(columns(veteran, of_veteran), Surv(month, status), 0.2, alpha = 0, cox.ties = "efron")))
expect("net_strata", with(veteran, net(columns(veteran, of_veteran), stratifySurv(Surv(month, status), celltype), 0.04, alpha = 0.5, cox.ties = "breslow")))
expect("net_weights", with(veteran, net(columns(veteran, of_veteran), Surv(month, status), 0.02, weights = w, offset = age / 50, cox.ties = "breslow")))
expect("net_counts", with(repeated(veteran), net(columns(repeated(veteran), of_veteran), Surv(month, status), 0.02, cox.ties = "efron")))
expect("net_late_entry", with(heart, net(columns(heart, of_heart), Surv(start, stop, event), 0.02, alpha = 0.7, cox.ties = "efron")))
expect("net_cross_validated", {
  x <- columns(gbsg, of_gbsg)
  y <- Surv(gbsg$rfstime, gbsg$status)
  strengths <- glmnet(x, y, family = "cox", cox.ties = "breslow")$lambda[1:34]
  cv <- cv.glmnet(x, y, family = "cox", cox.ties = "breslow", lambda = strengths, foldid = gbsg$fold, control = list(thresh = 1e-12))
  list(
    strength = cv$lambda, nonzero = unname(cv$nzero), deviance_explained = cv$glmnet.fit$dev.ratio,
    cv_deviance = cv$cvm, cv_std_error = cv$cvsd, minimum = cv$lambda.min, one_standard_error = cv$lambda.1se
  )
})
