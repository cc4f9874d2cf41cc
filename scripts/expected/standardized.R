suppressPackageStartupMessages(library(flexsurv))

gbsg <- dataset("gbsg")
expect("weibull", as.data.frame(standsurv(
  flexsurvreg(Surv(rfstime, status) ~ hormon + log(nodes), data = gbsg, dist = "weibull", control = list(reltol = 1e-14)),
  newdata = gbsg, at = list(list(hormon = 0), list(hormon = 1)), t = c(730, 1825), se = TRUE, trans = "none", contrast = "difference"
)))

# Late entry, strata and counts, with Breslow's baseline. The errors are by the delta method, written out.
bmt <- transform(dataset("bmt"), entry = ifelse(dp == 1 & tp < t2, tp, 0))
bmt <- bmt[rep(1:137, 1 + 1:137 %% 3), ]
expect("cox", local({
  fit <- coxph(Surv(entry, t2, d3) ~ z8 + z1 + strata(z10), bmt, ties = "breslow", control = coxph.control(eps = 1e-11))
  steps <- aggregate(d3 ~ t2 + z10, subset(bmt, d3 == 1 & t2 <= 365), sum)
  at_risk <- outer(steps$t2, bmt$entry, ">") & outer(steps$t2, bmt$t2, "<=") & outer(steps$z10, bmt$z10, "==")
  risk <- function(beta, z8 = bmt$z8) exp(beta[1] * z8 + beta[2] * bmt$z1)
  # The two means and their difference, from the coefficients and the log of a factor on each step.
  means <- function(p) {
    hazard <- drop((steps$d3 * exp(p[-(1:2)]) / drop(at_risk %*% risk(p))) %*% outer(steps$z10, bmt$z10, "=="))
    both <- sapply(0:1, function(z8) mean(exp(-hazard * risk(p, z8))))
    c(both, diff(both))
  }
  top <- c(coef(fit), numeric(nrow(steps)))
  slopes <- numDeriv::jacobian(means, top)
  covariance <- as.matrix(Matrix::bdiag(vcov(fit), diag(1 / steps$d3)))
  list(estimate = means(top), std_error = sqrt(diag(slopes %*% covariance %*% t(slopes))))
}))

# flexsurv's numerical Hessian is too rough for a spline's predictions, so the information is written out.
expect("spline", local({
  knots <- flexsurvspline(Surv(rfstime, status) ~ 1, data = gbsg, k = 3)$knots
  columns <- function(time, hormon) cbind(basis(knots, rep_len(log(time), nrow(gbsg))), hormon, log(gbsg$nodes))
  x <- columns(gbsg$rfstime, gbsg$hormon)
  slope <- cbind(dbasis(knots, log(gbsg$rfstime)), 0, 0)[gbsg$status == 1, ]
  p <- coef(flexsurvspline(Surv(rfstime, status) ~ hormon + log(nodes), data = gbsg, k = 3))
  for (step in 1:6) {
    hazard <- exp(drop(x %*% p))
    scaled <- slope / drop(slope %*% p)
    information <- crossprod(x * hazard, x) + crossprod(scaled)
    p <- p + solve(information, colSums(x * (gbsg$status - hazard)) + colSums(scaled))
  }
  means <- function(p) {
    both <- sapply(0:1, function(hormon) mean(exp(-exp(columns(1825, hormon) %*% p))))
    c(both, diff(both))
  }
  slopes <- numDeriv::jacobian(means, p)
  list(estimate = means(p), std_error = sqrt(diag(slopes %*% solve(information, t(slopes)))))
}))
