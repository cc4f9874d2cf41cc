cables <- dataset("cables")
units <- split(cables, cables$unit)

# The parameters are the intercept, the slope on log(kv), and the log scale.
# If `inspected`, a failure is known only to lie within its step.
chances <- function(p, law, inspected) {
  sapply(units, function(steps) {
    rate <- exp(-p[1] - p[2] * log(steps$kv))
    used <- cumsum(c(0, (steps$stop - steps$start) * rate))
    last <- nrow(steps)
    failed_by <- function(exposure) psurvreg(exposure, 0, exp(p[3]), law)
    if (!steps$failed[last]) return(1 - failed_by(used[last + 1]))
    if (!inspected) return(dsurvreg(used[last + 1], 0, exp(p[3]), law) * rate[last])
    hold <- if (steps$unit[1] %% 2) 100 else 60
    failed_by(used[last] + hold * rate[last]) - failed_by(used[last])
  })
}

maximum <- function(law, inspected = FALSE) {
  minus <- function(p) -sum(log(chances(p, law, inspected)))
  # Differences are accurate only with the stress centred.
  centring <- rbind(c(1, -3.6, 0), c(0, 1, 0), c(0, 0, 1))
  curvature <- function(p) {
    centred <- numDeriv::hessian(function(q) minus(p + centring %*% q), c(0, 0, 0), method.args = list(eps = 0.05))
    t(solve(centring)) %*% centred %*% solve(centring)
  }
  p <- optim(c(16, -3, -0.5), minus, control = list(reltol = 1e-10))$par
  for (step in 1:3) p <- p - solve(curvature(p), numDeriv::grad(minus, p))
  covariance <- solve(curvature(p))
  scores <- rowsum(numDeriv::jacobian(function(p) log(chances(p, law, inspected)), p), seq_along(units) %% 7)
  held <- function(slope) {
    optim(c(p[1] + 3.6 * (p[2] - slope), p[3]), function(q) minus(c(q[1], slope, q[2])), control = list(reltol = 1e-14))$value
  }
  list(
    loglik = -minus(p), estimate = p, std_error = sqrt(diag(covariance)),
    robust = sqrt(diag(covariance %*% crossprod(scores) %*% covariance)),
    ratio_at_2 = 2 * (held(-2) - minus(p))
  )
}

expect("weibull", maximum("weibull"))
expect("lognormal", maximum("lognormal"))
expect("inspected", maximum("weibull", inspected = TRUE))
