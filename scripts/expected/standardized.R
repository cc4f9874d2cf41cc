suppressPackageStartupMessages(library(flexsurv))

gbsg <- dataset("gbsg")
expect("weibull", as.data.frame(standsurv(
  flexsurvreg(Surv(rfstime, status) ~ hormon + log(nodes), data = gbsg, dist = "weibull", control = list(reltol = 1e-14)),
  newdata = gbsg, at = list(list(hormon = 0), list(hormon = 1)), t = c(730, 1825), se = TRUE, trans = "none", contrast = "difference"
)))
