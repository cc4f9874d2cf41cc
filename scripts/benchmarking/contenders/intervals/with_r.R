works <- list(calibrated = function() {
  for (call in 1:300) fit <- survreg(Surv(time, status) ~ 1, frame, dist = "weibull")
  function() list(parameters = unname(c(coef(fit), log(fit$scale))))
})
