each_line <- function() {
  fits <- lapply(split(frame, frame$line), function(rows) survreg(Surv(time, status) ~ 1, rows, dist = "weibull"))
  function() list(
    location = unname(sapply(fits, coef)),
    std_error = unname(sapply(fits, function(fit) sqrt(fit$var[1, 1])))
  )
}

works <- list(by_group = each_line, by_for_each = each_line)
