# `mcf` and `nhpp`.
valves <- transform(dataset("valveSeat"), start = 0, group = id %% 2, site = id %% 7, cost = 1 + time %% 5)
cgd <- transform(dataset("cgd"), start = tstart, time = tstop, group = treat, site = center, cost = enum)
# Each patient is watched from the first infection on, with a gap where the third row was.
late <- subset(cgd, enum > 1 & enum != 3)
sets <- list(valves = valves, cgd = cgd, late = late)

# One row for each span in which a unit is watched.
windows <- function(rows) if (is.null(rows$enum)) subset(rows, status == 0) else rows

# Nelson's estimate, and the influence of each cluster on it, from the definitions.
nelson <- function(rows, at, amount = rows$status, cluster = "id") {
  spans <- windows(rows)
  clusters <- unique(rows[[cluster]])
  mean <- 0
  influence <- setNames(numeric(length(clusters)), clusters)
  for (t in unique(rows$time[rows$status == 1 & rows$time <= at])) {
    watched <- sapply(clusters, function(c) sum(spans[[cluster]] == c & spans$start < t & spans$time >= t))
    spent <- sapply(clusters, function(c) sum(amount[rows[[cluster]] == c & rows$time == t]))
    mean <- mean + sum(spent) / sum(watched)
    influence <- influence + (spent - watched * sum(spent) / sum(watched)) / sum(watched)
  }
  list(mean = mean, influence = influence)
}
at_times <- function(rows, ...) {
  found <- lapply(c(100, 250, 350), function(at) nelson(rows, at, ...))
  list(mean = sapply(found, `[[`, "mean"), std_error = sapply(found, function(one) sqrt(sum(one$influence^2))))
}

power_law <- function(rows) {
  spans <- windows(rows)
  events <- subset(rows, status == 1)
  by_unit <- function(p) {
    shape <- exp(p[1])
    scale <- exp(p[2])
    logs <- log(shape / scale) + (shape - 1) * log(events$time / scale)
    c(rowsum(c(logs, (spans$start / scale)^shape - (spans$time / scale)^shape), c(events$id, spans$id)))
  }
  loglik <- function(p) sum(by_unit(p))
  p <- optim(c(0, 6), loglik, control = list(fnscale = -1))$par
  for (step in 1:5) p <- p - solve(numDeriv::hessian(loglik, p), numDeriv::grad(loglik, p))
  covariance <- solve(-numDeriv::hessian(loglik, p))
  robust <- covariance %*% crossprod(numDeriv::jacobian(by_unit, p)) %*% covariance
  mtbf <- function(p) exp(p[2] - p[1]) * (max(rows$time) / exp(p[2]))^(1 - exp(p[1]))
  slope <- numDeriv::grad(mtbf, p)
  profile <- function(shape) optimize(function(s) loglik(c(log(shape), s)), c(0, 15), maximum = TRUE, tol = 1e-10)$objective
  limit <- function(range) uniroot(function(shape) 2 * (loglik(p) - profile(shape)) - qchisq(0.95, 1), range, tol = 1e-10)$root
  list(
    estimate = exp(p), std_error = exp(p) * sqrt(diag(covariance)), robust = exp(p) * sqrt(diag(robust)), loglik = loglik(p),
    mtbf = c(mtbf(p), sqrt(slope %*% covariance %*% slope)), trend = 2 * (loglik(p) - profile(1)),
    shape_limits = c(limit(c(0.2, exp(p[1]))), limit(c(exp(p[1]), 5)))
  )
}

for (name in names(sets)) {
  rows <- sets[[name]]
  expect(paste("mcf", name), at_times(rows))
  expect(paste("costs by site", name), at_times(rows, amount = rows$status * rows$cost, cluster = "site"))
  expect(paste("nhpp", name), power_law(rows))
}
expect("survfit cgd", with(summary(survfit(Surv(start, time, status) ~ 1, cgd, cluster = id), times = c(100, 250, 350)), list(mean = cumhaz, std_error = std.chaz)))
expect("difference by site", {
  arms <- lapply(split(cgd, cgd$treat), nelson, at = 250, cluster = "site")
  influence <- c(arms[[2]]$influence, -arms[[1]]$influence)
  c(arms[[2]]$mean - arms[[1]]$mean, sqrt(sum(rowsum(influence, names(influence))^2)))
})
expect("test cgd", c(coxph(Surv(start, time, status) ~ hos.cat, cgd, cluster = id, ties = "breslow")$rscore))
expect("test late", c(coxph(Surv(start, time, status) ~ treat, late, cluster = site, ties = "breslow")$rscore))
# Given the shape, the process is a Poisson regression on the start-stop rows.
expect("same shape", {
  profile <- function(shape, rows) {
    exposure <- rows$time^shape - rows$start^shape
    fit <- glm.fit(1 * outer(rows$treat, unique(rows$treat), "=="), rows$status, offset = log(exposure), family = poisson())
    sum(rows$status * log(fit$fitted.values / exposure * shape * rows$time^(shape - 1)) - fit$fitted.values)
  }
  best <- function(rows) optimize(profile, c(0.2, 5), rows, maximum = TRUE, tol = 1e-9)$objective
  2 * (sum(sapply(split(cgd, cgd$treat), best)) - best(cgd))
})
