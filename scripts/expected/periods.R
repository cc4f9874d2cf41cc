# Effects by period: survSplit, then coxph with a column for each period. `row` numbers the uncut rows.
tight <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 100)
veteran <- transform(dataset("veteran"), start = 0, w = 0.5 + age %% 4, site = age %% 11)
for (level in c("large", "smallcell", "squamous")) veteran[[level]] <- 1 * (veteran$celltype == level)
heart <- transform(dataset("heart"), time = stop, status = event)

pieces <- function(data, breaks) {
  data$row <- seq_len(nrow(data))
  survSplit(Surv(start, time, status) ~ ., data, cut = breaks)
}
by_period <- function(x, start, breaks) x * outer(findInterval(start, breaks), 0:length(breaks), "==")
fitted <- function(formula, data, breaks, ...) {
  formula <- update(formula, Surv(start, time, status) ~ .)
  fixed <- list(formula, data = pieces(data, breaks), control = tight, model = TRUE, x = TRUE)
  do.call(coxph, c(fixed, eval(substitute(alist(...)))))
}

# The first `periods` * `columns` coefficients are those of the term that is tested.
described <- function(fit, periods, columns = 1) {
  contrasts <- kronecker(diag(columns), diff(diag(periods)))
  own <- seq_len(periods * columns)
  change <- contrasts %*% coef(fit)[own]
  list(
    estimate = unname(coef(fit)), std_error = sqrt(diag(fit$var)), loglik = fit$loglik[2],
    wald = c(t(change) %*% solve(contrasts %*% fit$var[own, own] %*% t(contrasts), change))
  )
}

b <- c(90, 180)
karno <- ~ by_period(karno, start, b) + trt
expect("plain", described(fitted(karno, veteran, b), 3))
expect("breslow", described(fitted(karno, veteran, b, ties = "breslow"), 3))
expect("robust", described(fitted(karno, veteran, b, cluster = row), 3))
expect("clusters", described(fitted(karno, veteran, b, cluster = site), 3))
expect("weights", described(fitted(karno, veteran, b, weights = w, cluster = row), 3))
expect("strata", described(fitted(~ by_period(karno, start, b) + trt + strata(celltype), veteran, b), 3))
expect("offset", described(fitted(~ by_period(karno, start, b) + offset(age / 50), veteran, b), 3))
expect("on_a_break", described(fitted(~ by_period(karno, start, c(8, 51)) + trt, veteran, c(8, 51)), 3))
expect("two_terms", described(fitted(
  ~ by_period(large, start, 60) + by_period(smallcell, start, 60) + by_period(squamous, start, 60) +
    by_period(karno, start, c(30, 100)) + age, veteran, c(30, 60, 100)
), 2, 3))
expect("two_terms_steady", fitted(~ celltype + by_period(karno, start, c(30, 100)) + age, veteran, c(30, 100))$loglik[2])
expect("late_entry", described(fitted(~ by_period(age, start, c(36, 100)) + transplant, heart, c(36, 100)), 3))
gbsg <- transform(dataset("gbsg"), start = 0, time = ceiling(rfstime / 30))
expect("counts", described(fitted(~ by_period(hormon, start, 24) + nodes + strata(meno), gbsg[rep(1:686, 1 + gbsg$age %% 3), ], 24), 2))

row <- pieces(veteran, b)$row
shown <- c(1, 2, 3, 70, 137)
expect("martingale", unname(residuals(fitted(karno, veteran, b), "martingale", collapse = row)[shown]))
expect("deviance", unname(residuals(fitted(karno, veteran, b), "deviance", collapse = row)[shown]))
expect("dfbeta", unname(residuals(fitted(karno, veteran, b), "dfbeta", collapse = row)[shown, ]))
expect("concordance", with(concordance(fitted(karno, veteran, b), cluster = row), c(concordance, sqrt(var))))
expect("ph", unname(cox.zph(fitted(karno, veteran, b), "identity")$table[, "chisq"]))

# One subject's path through the periods.
times <- c(30, 90, 100, 180, 300)
curve <- function(fit, ...) {
  path <- data.frame(start = c(0, b), time = c(b, 1000), status = 0, id = 1, ...)
  with(summary(survfit(fit, path, id = id), times = times), data.frame(survival = c(surv), std_error = c(std.err)))
}
expect("curve", curve(fitted(karno, veteran, b), karno = 40, trt = 2))
expect("curve_stratum", curve(
  fitted(~ by_period(karno, start, b) + trt + strata(celltype), veteran, b), karno = 80, trt = 1, celltype = "squamous"
))
