suppressPackageStartupMessages(library(flexsurv))

for (name in c("veteran", "lung", "gbsg", "channing", "bcdeter", "aids", "genfan", "bmt", "kidney", "larynx"))
  assign(name, dataset(name))
gbsg$years <- gbsg$rfstime / 365.25
lung$status <- lung$status - 1
channing <- subset(channing, age > ageentry)
aids$end <- 8 - aids$infect
bcdeter$left <- ifelse(bcdeter$lower == 0, NA, bcdeter$lower)
bcdeter$right <- ifelse(is.na(bcdeter$upper), Inf, bcdeter$upper)
bmt$entry <- ifelse(bmt$dp == 1 & bmt$tp < bmt$t2, bmt$tp, 0)
ends <- function(time, status) ifelse(status == 1, time, Inf)

# The log-likelihood of lifetimes in (lower, upper], seen only inside (entry, end].
lifetimes <- function(density, survival, lower, upper, entry = 0, end = Inf) function(p) {
  between <- function(a, b) survival(a, p) - ifelse(is.finite(b), survival(ifelse(is.finite(b), b, 1), p), 0)
  each <- function(x) rep_len(x, length(lower))
  sum(log(ifelse(lower == upper, density(pmax(lower, 1e-9), p), between(lower, upper)) / between(each(entry), each(end))))
}

# flexsurv's optimiser and its Hessian stop near 1e-4, so Newton's method finishes the climb, along `axes`.
climbed <- function(loglik, p, axes) {
  for (step in 1:4) {
    moved <- function(u) loglik(p + drop(axes %*% (u - 1)))
    ones <- rep(1, length(p))
    inverse <- solve(-numDeriv::hessian(moved, ones, method.args = list(d = 0.1)))
    p <- p + drop(axes %*% inverse %*% numDeriv::grad(moved, ones, method.args = list(d = 0.05)))
    covariance <- axes %*% inverse %*% t(axes)
    axes <- t(chol(covariance))
  }
  list(estimate = unname(p), std_error = unname(sqrt(diag(covariance))), loglik = loglik(p))
}

# The gammas, and then the coefficients. `flexsurv_loglik` is flexsurv's own likelihood at that maximum.
spline <- function(fit, ...) {
  x <- fit$data$mml$gamma0[, -1, drop = FALSE]
  own <- seq_along(fit$knots)
  at <- function(f, ...) function(t, p) {
    gamma <- matrix(p[own], length(t), length(own), byrow = TRUE)
    gamma[, 1] <- gamma[, 1] + drop(x %*% p[-own])
    f(t, gamma, knots = fit$knots, scale = fit$scale, ...)
  }
  loglik <- lifetimes(at(dsurvspline), at(psurvspline, lower.tail = FALSE), ...)
  top <- climbed(loglik, coef(fit), t(chol(vcov(fit))) / 4)
  held <- eval(update(fit, inits = top$estimate, fixedpars = TRUE, evaluate = FALSE))
  c(top, list(knots = unname(fit$knots), flexsurv_loglik = held$loglik))
}

breast <- flexsurvspline(Surv(years, status) ~ hormon + nodes, data = gbsg, k = 2)
expect("spline gbsg", spline(breast, gbsg$years, ends(gbsg$years, gbsg$status)))
expect("spline veteran odds", spline(flexsurvspline(Surv(time, status) ~ karno + celltype, data = veteran, k = 3, scale = "odds"),
                                     veteran$time, ends(veteran$time, veteran$status)))
expect("spline lung normal", spline(flexsurvspline(Surv(time, status) ~ sex, data = lung, knots = log(c(100, 400)), scale = "normal"),
                                    lung$time, ends(lung$time, lung$status)))
expect("spline late entry", spline(flexsurvspline(Surv(entry, t2, d3) ~ z8, data = bmt, k = 1),
                                   bmt$t2, ends(bmt$t2, bmt$d3), bmt$entry))
# Its inner knot falls outside the two exact times. Sorting them changes the gammas, but not the model.
sorted <- sort(flexsurvspline(Surv(left, upper, type = "interval2") ~ treat, data = bcdeter, k = 1)$knots)
expect("spline intervals", spline(flexsurvspline(Surv(left, upper, type = "interval2") ~ treat, data = bcdeter, knots = sorted[2], bknots = sorted[-2]),
                                  bcdeter$lower, bcdeter$right))
expect("spline right truncation", spline(flexsurvspline(Surv(induct) ~ 1, data = subset(aids, adult == 0), rtrunc = end + 4, k = 1),
                                         aids$induct[aids$adult == 0], aids$induct[aids$adult == 0], 0, aids$end[aids$adult == 0] + 4))
expect("spline genfan", spline(flexsurvspline(Surv(hours, status) ~ 1, data = genfan, k = 1),
                               genfan$hours, ends(genfan$hours, genfan$status)))

top <- values[["spline gbsg"]]$value$estimate
gamma <- top[1:4] + c(top[5] + 3 * top[6], 0, 0, 0)
expect("spline gbsg predictions", list(
  survival = psurvspline(c(0.1, 2, 20), gamma, knots = breast$knots, lower.tail = FALSE),
  quantile = sapply(c(0.01, 0.5, 0.9), function(p) uniroot(function(t) psurvspline(t, gamma, knots = breast$knots) - p, c(0.01, 99), tol = 1e-12)$root),
  hazard = hsurvspline(20, gamma, knots = breast$knots),
  restricted_mean = integrate(psurvspline, 0, 20, gamma = gamma, knots = breast$knots, lower.tail = FALSE, rel.tol = 1e-10)$value))

# The coefficients of life, the log scale, and the coefficients of cure. The search starts from no fit of ours.
laws <- list(weibull = list(d = function(z) exp(z - exp(z)), s = function(z) exp(-exp(z))),
             lognormal = list(d = dnorm, s = function(z) pnorm(-z)), loglogistic = list(d = dlogis, s = function(z) plogis(-z)))
cure <- function(family, x, z, lower, ...) {
  own <- seq_len(ncol(x))
  standard <- function(t, p) (log(t) - drop(x %*% p[own])) / exp(p[ncol(x) + 1])
  cured <- function(p) plogis(drop(z %*% tail(p, ncol(z))))
  loglik <- lifetimes(function(t, p) (1 - cured(p)) * laws[[family]]$d(standard(t, p)) / t / exp(p[ncol(x) + 1]),
                      function(t, p) cured(p) + (1 - cured(p)) * laws[[family]]$s(standard(t, p)), lower, ...)
  start <- c(log(mean(lower)), numeric(ncol(x) + ncol(z)))
  found <- optim(start, loglik, method = "BFGS", hessian = TRUE, control = list(fnscale = -length(lower), maxit = 2000, reltol = 1e-12))
  climbed(loglik, found$par, t(chol(solve(-found$hessian))) / 4)
}
expect("cure bmt", with(bmt, cure("weibull", model.matrix(~z8), model.matrix(~factor(group)), t2, ends(t2, d3))))
expect("cure gbsg", with(gbsg, cure("lognormal", model.matrix(~hormon), model.matrix(~log(nodes)), years, ends(years, status))))
expect("cure late entry", with(bmt, cure("loglogistic", model.matrix(~z8), model.matrix(~z10), t2, ends(t2, d3), entry)))
expect("cure intervals", with(bmt, cure("weibull", model.matrix(~z8), model.matrix(~z10), ifelse(d3 == 1, 90 * (t2 %/% 90), t2),
                                        ends(90 * (t2 %/% 90 + 1), d3))))
expect("cure genfan", with(genfan, cure("weibull", matrix(1, length(hours)), matrix(1, length(hours)), hours, ends(hours, status))))

# The same model as a distribution of flexsurv's.
dcured <- function(x, shape, scale, cured, log = FALSE) {
  value <- (1 - cured) * dweibull(x, shape, scale)
  if (log) base::log(value) else value
}
pcured <- function(q, shape, scale, cured, lower.tail = TRUE, log.p = FALSE) {
  value <- ifelse(is.finite(q), (1 - cured) * pweibull(q, shape, scale), 1)
  if (!lower.tail) value <- 1 - value
  if (log.p) log(value) else value
}
cured <- list(name = "cured", pars = c("shape", "scale", "cured"), location = "scale", transforms = c(log, log, qlogis),
              inv.transforms = c(exp, exp, plogis), inits = function(t) c(1, median(t), 0.3))
tight <- list(reltol = 1e-14, maxit = 2000)
expect("cure bmt by flexsurv", suppressMessages(flexsurvreg(Surv(t2, d3) ~ z8, anc = list(cured = ~factor(group)), data = bmt,
                                            dist = cured, dfns = list(d = dcured, p = pcured), control = tight))$loglik)

# survreg has a log scale for each stratum, and flexsurv a regression of the log scale.
strata_fit <- function(fit) {
  scales <- length(fit$scale)
  contrast <- diag(nrow(fit$var))
  contrast[tail(seq_len(nrow(fit$var)), scales - 1), length(coef(fit)) + 1] <- -1
  list(estimate = drop(contrast %*% c(coef(fit), log(fit$scale))), loglik = fit$loglik[2],
       std_error = sqrt(diag(contrast %*% fit$var %*% t(contrast))))
}
exact <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
expect("scale veteran", strata_fit(survreg(Surv(time, status) ~ karno + strata(celltype), veteran, control = exact)))
expect("scale intervals", strata_fit(survreg(Surv(left, upper, type = "interval2") ~ treat + strata(treat), bcdeter, dist = "loglogistic", control = exact)))
expect("scale cluster", strata_fit(survreg(Surv(time, status) ~ age + strata(sex), kidney, cluster = id, dist = "gaussian", control = exact)))
expect("scale counts", strata_fit(survreg(Surv(time, delta) ~ age + strata(stage), larynx[rep(1:90, 1 + 1:90 %% 3), ], control = exact)))
expect("scale right truncation", with(aids, {
  at <- function(f, ...) function(t, p) f(t, exp(-p[3] - p[4] * adult), exp(p[1] + p[2] * adult), ...)
  loglik <- lifetimes(at(dweibull), at(pweibull, lower.tail = FALSE), induct, induct, 0, end + 4)
  found <- optim(c(1, 0, 0, 0), loglik, method = "BFGS", hessian = TRUE, control = list(fnscale = -length(induct), reltol = 1e-12))
  climbed(loglik, found$par, t(chol(solve(-found$hessian))) / 4)
}))
expect("scale late entry", with(bmt, {
  fit <- flexsurvreg(Surv(entry, t2, d3) ~ z8, anc = list(sdlog = ~z1), data = bmt, dist = "lnorm", control = tight)
  at <- function(f, ...) function(t, p) f(t, p[1] + p[2] * z8, exp(p[3] + p[4] * z1), ...)
  order <- c(1, 3, 2, 4)
  climbed(lifetimes(at(dlnorm), at(plnorm, lower.tail = FALSE), t2, ends(t2, d3), entry), coef(fit)[order],
          t(chol(vcov(fit)[order, order])) / 4)
}))

# One arm's fit, with the delta method on the log of each mean.
arm <- function(fit, horizon, whole = fit$dlist$name != "gompertz") {
  area <- function(p, end) {
    theta <- Map(function(value, inverse) inverse(value), setNames(as.list(p), fit$dlist$pars), fit$dlist$inv.transforms)
    integrate(function(t) 1 - do.call(fit$dfns$p, c(list(t), theta, fit$aux)), 0, end, rel.tol = 1e-10)$value
  }
  mean_to <- function(end) {
    slope <- numDeriv::grad(area, coef(fit), end = end)
    c(area(coef(fit), end), sqrt(drop(slope %*% vcov(fit) %*% slope)))
  }
  list(aic = AIC(fit), bic = BIC(fit), restricted = mean_to(horizon), mean = if (whole) mean_to(Inf),
       covariance = unname(c(vcov(fit))))
}
treated <- subset(gbsg, hormon == 1)
for (family in c("weibull", "lnorm", "gamma", "gompertz"))
  eval(bquote(expect(.(paste("arm", family)), arm(flexsurvreg(Surv(years, status) ~ 1, data = treated, dist = .(family), control = tight), 20))))
expect("arm spline", arm(flexsurvspline(Surv(years, status) ~ 1, data = treated, k = 1, control = tight), 20))
# In days, flexsurv's own Hessian of this spline is far from a careful numerical one. In years the two agree.
expect("arm late entry", arm(flexsurvspline(Surv(entry / 365.25, t2 / 365.25, d3) ~ 1, data = bmt, k = 1, scale = "odds", control = tight),
                             15, whole = FALSE))
expect("arm counts", arm(flexsurvreg(Surv(hours, status) ~ 1, data = genfan, dist = "lnorm", control = tight), 50000, whole = FALSE))
expect("arm intervals", arm(flexsurvreg(Surv(left, upper, type = "interval2") ~ 1, data = subset(bcdeter, treat == 2), dist = "llogis", control = tight), 120))
expect("arm cure", arm(suppressMessages(flexsurvreg(Surv(t2, d3) ~ 1, data = subset(bmt, group == 3), dist = cured,
                                        dfns = list(d = dcured, p = pcured), control = tight)), 5000, whole = FALSE))
