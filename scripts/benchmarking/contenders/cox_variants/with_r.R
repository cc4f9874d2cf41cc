works <- list(
  frailty = function() {
    fit <- coxph(update(model, ~ . + frailty(cluster)), frame)
    function() list(estimate = unname(coef(fit)), variance = fit$history[[1]]$theta)
  },
  lasso = function() {
    fit <- glmnet::glmnet(as.matrix(frame[covariates]), Surv(frame$time, frame$status), family = "cox", cox.ties = "efron")
    function() lapply(c(step_10 = 10, step_30 = 30, step_50 = 50), function(step) unname(fit$beta[, step]))
  }
)
