library(splines)

fitted <- function(fit, terms) list(estimate = unname(coef(fit)[terms]), std_error = unname(sqrt(diag(vcov(fit)))[terms]))
lung <- dataset("lung")
gbsg <- dataset("gbsg")
heart <- dataset("heart")
veteran <- dataset("veteran")
expect("lung", fitted(coxph(Surv(time, status) ~ ns(age, df = 3) + strata(sex), lung), 1:3))
expect("gbsg", fitted(suppressWarnings(coxph(Surv(rfstime, status) ~ ns(nodes, 4), gbsg)), 1:4))
expect("heart", fitted(coxph(Surv(start, stop, event) ~ ns(age, knots = c(-5, 3), Boundary.knots = c(-20, 10)), heart), 1:3))
expect("veteran", fitted(survreg(Surv(time, status) ~ ns(log(karno), df = 2), veteran), 2:3))

expect("periods", local({
  pieces <- survSplit(Surv(time, status) ~ karno, veteran, cut = 60, episode = "period")
  basis <- predict(ns(veteran$karno, 2), pieces$karno)
  fitted(coxph(Surv(tstart, time, status) ~ I(basis * (period == 1)) + I(basis * (period == 2)), pieces), c(1, 3, 2, 4))
}))

# The same curves, from a line and two truncated powers.
bend <- function(x, knot, last = 80) pmax(x - knot, 0)^3 - pmax(x - last, 0)^3
powers <- function(x) cbind(x, bend(x, 25) / 55 - bend(x, 60) / 20, bend(x, 45) / 35 - bend(x, 60) / 20)
expect("bends", local({
  fit <- coxph(Surv(rfstime, status) ~ powers(age), gbsg)
  contrasts <- sweep(powers(c(21, 80)), 2, powers(50))
  list(
    statistic = drop(coef(fit)[2:3] %*% solve(vcov(fit)[2:3, 2:3], coef(fit)[2:3])),
    estimate = drop(contrasts %*% coef(fit)), std_error = sqrt(diag(contrasts %*% vcov(fit) %*% t(contrasts)))
  )
}))

mgus <- transform(dataset("mgus2"), cause = ifelse(pstat == 1, 1, 2 * death))
expect("fine gray", local({
  basis <- ns(mgus$age, 3)
  fit <- cmprsk::crr(mgus$ptime, mgus$cause, basis, gtol = 1e-13, maxiter = 50)
  contrasts <- sweep(predict(basis, range(mgus$age)), 2, predict(basis, median(mgus$age)))
  list(estimate = unname(drop(contrasts %*% fit$coef)), std_error = unname(sqrt(diag(contrasts %*% fit$var %*% t(contrasts)))))
}))
