# `fine_gray`, `absolute_risk` and `multistate`.
tight <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
weighted <- function(rows) transform(rows, id = seq_along(time), w = 0.25 + (seq_along(time) * 7) %% 11 / 3)
mgus <- transform(dataset("mgus2"), time = ptime, cause = ifelse(pstat == 1, 1, 2 * death), x = age, z = 1 * (sex == "M"), s = dxyr > 1983)
bmt <- transform(dataset("bmt"), time = t2, cause = ifelse(d2 == 1, 1, 2 * d3), x = z1, z = z8, s = z10 == 1)
# The two kinds of ending are made up, and the times are in weeks, so that many are tied.
veteran <- transform(dataset("veteran"), cause = status * (1 + (age %% 3 == 0)), time = ceiling(time / 7), x = karno, z = trt, s = prior > 0)
# Entries fall between the exits, because finegray() breaks such ties in its own way.
sets <- lapply(list(mgus = mgus, bmt = bmt, veteran = veteran), function(rows) {
  transform(weighted(rows), entry = ifelse(seq_along(time) %% 3 == 0 & time > 3, floor(time / 3) + 0.5, 0))
})
times <- c(5, 20, 50)
profile <- data.frame(x = 50, z = 1)

for (name in names(sets)) {
  rows <- sets[[name]]
  expect(paste("crr", name), {
    fit <- cmprsk::crr(rows$time, rows$cause, rows[c("x", "z")], gtol = 1e-13, maxiter = 50)
    curve <- predict(fit, as.matrix(profile))
    list(estimate = unname(fit$coef), covariance = fit$var, loglik = fit$loglik, incidence = c(0, curve[, 2])[findInterval(times, curve[, 1]) + 1])
  })
  expect(paste("finegray late", name), {
    long <- finegray(Surv(entry, time, factor(cause)) ~ x + z + s + id + strata(s), rows, id = id)
    long$s <- rows$s[long$id]
    fit <- coxph(Surv(fgstart, fgstop, fgstatus) ~ x + z + strata(s), long, weights = fgwt, cluster = id, ties = "breslow", control = tight)
    list(estimate = unname(coef(fit)), std_error = unname(sqrt(diag(fit$var))))
  })
  # Censorings come just after the events, which is where crr() and finegray() agree.
  expect(paste("finegray strata", name), {
    long <- finegray(Surv(time + (cause == 0) / 4, factor(cause)) ~ x + z + id + strata(s), rows)
    long$s <- rows$s[long$id]
    unname(coef(coxph(Surv(fgstart, fgstop, fgstatus) ~ x + z + strata(s), long, weights = fgwt, ties = "breslow", control = tight)))
  })
  expect(paste("absolute risk", name), {
    fit <- coxph(Surv(entry, time, factor(cause)) ~ x + z + strata(s), rows, id = id, robust = FALSE, ties = "breslow", control = tight, model = TRUE)
    states <- summary(survfit(fit, profile), times = times)$pstate
    list(estimate = unname(coef(fit)), std_error = unname(sqrt(diag(vcov(fit)))), states = matrix(states, ncol = 3))
  })
  # Efron's ties, from each cause's own curve. The times are whole numbers.
  expect(paste("absolute risk efron", name), {
    steps <- sapply(1:2, function(k) {
      curve <- survfit(coxph(Surv(time, cause == k) ~ x + z, rows, control = tight, model = TRUE), profile)
      diff(c(0, summary(curve, times = seq_len(max(times)))$cumhaz))
    })
    both <- rowSums(steps)
    apply(exp(both - cumsum(both)) * -expm1(-both) * steps / pmax(both, 1e-300), 2, cumsum)[times, ]
  })
}

# Illness and death, with the time of illness moved back where the two coincide.
illness <- function(rows, ill, at, end, dead) {
  at <- at - (ill & at == end) / 2
  first <- transform(rows, start = 0, time = ifelse(ill, at, end), state = ifelse(ill, "ill", ifelse(dead, "dead", "none")))
  rbind(first, transform(rows, start = at, time = end, state = ifelse(dead, "dead", "none"))[ill, ])
}
paths <- list(
  mgus = with(sets$mgus, illness(sets$mgus, pstat == 1, ptime, futime, death == 1)),
  bmt = with(sets$bmt, illness(sets$bmt, dc == 1 & tc <= t1, tc, t1, d1 == 1)),
  # Each infection switches between two states, so that both are entered again and again.
  cgd = transform(dataset("cgd"), start = tstart, time = tstop, state = ifelse(status == 0, "none", ifelse(enum %% 2 == 1, "ill", "well")), x = age, z = 1 * (treat == "placebo"), s = sex == "male", w = 0.25 + id %% 5)
)
occupancy <- function(fit, at, horizon) {
  found <- summary(fit, times = at)
  means <- summary(fit, rmean = horizon)$table
  list(states = fit$states, probability = found$pstate, std_error = found$std.err, mean_time = unname(means[, "rmean"]), mean_error = unname(means[, "se(rmean)"]))
}
for (name in names(paths)) {
  rows <- paths[[name]]
  rows$state <- relevel(factor(rows$state), "none")
  rows <- rows[order(rows$id, rows$start), ]
  rows$from <- factor(ifelse(rows$start == 0, "well", c(NA, head(as.character(rows$state), -1))))
  moved <- Surv(start, time, state) ~ 1
  expect(paste("states", name), occupancy(survfit(moved, rows, id = id, istate = from, influence = TRUE), c(20, 100, 300), 300))
  late <- subset(transform(rows, start = pmax(start, 40 * (id %% 3 == 0))), start < time)
  expect(paste("late states", name), occupancy(survfit(moved, late, id = id, istate = from, weights = w, start.time = 0, influence = TRUE), c(20, 100, 300), 300))
  expect(paste("states from 90", name), occupancy(survfit(moved, rows, id = id, istate = from, start.time = 90.25, influence = TRUE), c(100, 300), 300))
  expect(paste("transitions", name), {
    moves <- unique(subset(rows, state != "none", c(from, state)))
    setNames(lapply(seq_len(nrow(moves)), function(k) {
      fit <- coxph(Surv(start, time, state == moves$state[k]) ~ x + z + strata(s), subset(rows, from == moves$from[k]), cluster = id, control = tight)
      list(count = fit$nevent, estimate = unname(coef(fit)), std_error = unname(sqrt(diag(fit$var))))
    }), paste(moves$from, moves$state))
  })
}
