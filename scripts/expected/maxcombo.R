# MaxCombo from its definition: a table of each stratum's event times, and mvtnorm for the joint law.
suppressPackageStartupMessages(library(mvtnorm))
usual <- list(c(0, 0), c(0, 1), c(1, 0), c(1, 1))

by_time <- function(rows) {
  lines <- t(sapply(sort(unique(rows$time[rows$status == 1])), function(t) with(rows, c(
    n = sum(entry < t & t <= time), own = sum((entry < t & t <= time)[second]),
    d = sum(time == t & status == 1), failed = sum((time == t & status == 1)[second])
  ))))
  with(data.frame(lines), data.frame(
    before = head(c(1, cumprod(1 - d / n)), -1), score = failed - d * own / n,
    variance = d * own / n * (1 - own / n) * (n - d) / pmax(n - 1, 1)
  ))
}
maxcombo <- function(time, status, second, entry = -1, stratum = 1, powers = usual) {
  rows <- data.frame(time, status, second, entry, stratum)
  times <- do.call(rbind, lapply(split(rows, rows$stratum), by_time))
  weights <- sapply(powers, function(pair) times$before^pair[1] * (1 - times$before)^pair[2])
  covariance <- crossprod(weights, weights * times$variance)
  z <- c(times$score %*% weights) / sqrt(diag(covariance))
  set.seed(1)
  outside <- function(lower, upper) {
    1 - c(pmvnorm(rep(lower, length(z)), rep(upper, length(z)), corr = cov2cor(covariance), algorithm = GenzBretz(6e5, 1e-9)))
  }
  list(z = z, `two-sided` = outside(-max(abs(z)), max(abs(z))), less = outside(min(z), Inf), greater = outside(-Inf, max(z)))
}

expect("veteran", with(dataset("veteran"), maxcombo(time, status, trt == 2)))
expect("strata", with(dataset("veteran"), maxcombo(time, status, trt == 2, stratum = celltype)))
expect("lung", with(dataset("lung"), maxcombo(time, status - 1, sex == 2)))
expect("late_entry", with(dataset("heart"), maxcombo(stop, event, surgery == 1, entry = start)))
expect("counts", with(dataset("ovarian")[rep(1:26, 1 + 1:26 %% 3), ], maxcombo(futime, fustat, rx == 2)))
expect("powers", with(dataset("gbsg"), maxcombo(rfstime, status, meno == 1, powers = list(c(0, 0), c(0, 0.5), c(0.5, 0.5), c(0.5, 0)))))
