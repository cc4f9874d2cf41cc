pumps <- dataset("pumps")
modes <- c("bearing", "seal", "wiring")
laws <- c("weibull", "lognormal", "weibull")
alive <- function(t, p, k) 1 - psurvreg(t, p[2 * k - 1], exp(p[2 * k]), laws[k])
system <- function(t, p, acting = 1:3) Reduce(`*`, lapply(acting, alive, t = t, p = p))
failing <- function(t, p, k) dsurvreg(t, p[2 * k - 1], exp(p[2 * k]), laws[k]) * system(t, p, (1:3)[-k])
of_mode <- function(t, p, status) {
  Reduce(`+`, lapply(if (status == "unknown") 1:3 else match(status, modes), failing, t = t, p = p))
}

# The chance of each row. With a `gap`, failures are only found at inspections so far apart.
chances <- function(p, gap = 0, entry = 0) {
  each <- function(t, status) {
    if (status == "running") return(system(t, p))
    if (!gap) return(of_mode(t, p, status))
    integrate(of_mode, gap * (ceiling(t / gap) - 1), gap * ceiling(t / gap), p, status, rel.tol = 1e-11)$value
  }
  mapply(each, pumps$time, pumps$status) / system(entry, p)
}

maximum <- function(...) {
  minus <- function(p) -sum(log(chances(p, ...)))
  p <- optim(c(6.8, -1.1, 7.3, 0, 9, 0.3), minus, method = "L-BFGS-B", lower = c(6, -2, 6, -1, 7, -1), upper = c(8, 0, 9, 1, 13, 1))$par
  information <- numDeriv::hessian(minus, p, method.args = list(d = 0.01, eps = 0.01, r = 3))
  for (step in 1:3) p <- p - solve(information, numDeriv::grad(minus, p))
  covariance <- solve(numDeriv::hessian(minus, p, method.args = list(d = 0.01, eps = 0.01, r = 3)))
  scores <- rowsum(numDeriv::jacobian(function(p) log(chances(p, ...)), p), pumps$site)
  b10 <- function(p, acting = 1:3) uniroot(function(t) system(t, p, acting) - 0.9, c(1, 5000), tol = 1e-12)$root
  slope <- numDeriv::grad(b10, p)
  list(
    loglik = -minus(p), estimate = p, std_error = sqrt(diag(covariance)),
    robust = sqrt(diag(covariance %*% crossprod(scores) %*% covariance)),
    b10 = c(b10(p), sqrt(slope %*% covariance %*% slope)),
    b10_without = sapply(1:3, function(k) b10(p, (1:3)[-k])),
    mean = integrate(system, 0, 1e4, p, rel.tol = 1e-10)$value
  )
}

expect("exact", maximum())
expect("late_entry", maximum(entry = pumps$time * (pumps$site %% 3) / 4))
expect("inspected", maximum(gap = 200))
