slopes_of <- function(fit, terms) list(estimate = unname(fit$res.t[terms, "est"]), std_error = unname(fit$res.t[terms, "se"]))

# flexsurv has no cure model of its own, so this is one as a custom distribution.
dcured <- function(x, shape, scale, cured, log = FALSE) {
  value <- log1p(-cured) + dweibull(x, shape, scale, log = TRUE)
  if (log) value else exp(value)
}
pcured <- function(q, shape, scale, cured, lower.tail = TRUE, log.p = FALSE) {
  value <- ifelse(is.finite(q), (1 - cured) * pweibull(q, shape, scale), 1)
  if (!lower.tail) value <- 1 - value
  if (log.p) log(value) else value
}
cured <- list(name = "cured", pars = c("shape", "scale", "cured"), location = "scale", transforms = c(log, log, qlogis),
              inv.transforms = c(exp, exp, plogis), inits = function(t) c(1, median(t), 0.3))

works <- list(
  spline = function() {
    fit <- flexsurv::flexsurvspline(model, data = frame, k = 2)
    function() slopes_of(fit, covariates)
  },
  cure = function() {
    fit <- suppressMessages(flexsurv::flexsurvreg(model, anc = list(cured = reformulate(covariates)), data = frame,
                                                  dist = cured, dfns = list(d = dcured, p = pcured)))
    function() slopes_of(fit, c(covariates, paste0("cured(", covariates, ")")))
  }
)
