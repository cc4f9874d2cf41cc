answer_of <- function(estimate, covariance) function() list(estimate = unname(estimate), std_error = unname(sqrt(diag(covariance))))

works <- list(
  fine_gray = function() {
    fit <- cmprsk::crr(frame$time, frame$status, frame[covariates])
    answer_of(fit$coef, fit$var)
  },
  # finegray() repeats a row for each later censoring time, so it needs the ties of whole days to fit in memory.
  fine_gray_days = function() {
    frame$id <- seq_along(frame$time)
    long <- finegray(reformulate(c("id", covariates), "Surv(time, factor(status))"), frame)
    fit <- coxph(reformulate(covariates, "Surv(fgstart, fgstop, fgstatus)"), long, weights = fgwt, cluster = id, ties = "breslow")
    answer_of(coef(fit), fit$var)
  }
)
