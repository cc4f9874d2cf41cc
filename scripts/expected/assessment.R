suppressPackageStartupMessages({
  library(riskRegression)
  library(prodlim)
})

# Each fit is made on the odd rows, and scored on the even ones.
scored <- function(rows, formula, times, fit = function(...) coxph(..., x = TRUE)) {
  rows <- na.omit(rows[all.vars(formula)])
  training <- rows[c(TRUE, FALSE), ]
  held <- rows[c(FALSE, TRUE), ]
  model <- do.call(fit, list(formula, data = training))
  risk <- if (inherits(model, "survreg")) {
    sapply(times, function(time) psurvreg(time, predict(model, held, type = "lp"), model$scale, model$dist))
  } else {
    t(1 - summary(survfit(model, held), times)$surv)
  }
  scores <- Score(list(risk), Hist(time, status) ~ 1, held, times = times, conf.int = TRUE)
  ranks <- concordance(model, newdata = held)
  list(
    brier = tail(scores$Brier$score$Brier, length(times)), brier_std_error = tail(scores$Brier$score$se, length(times)),
    null_brier = head(scores$Brier$score$Brier, length(times)), auc = scores$AUC$score$AUC,
    concordance = ranks$concordance, concordance_std_error = sqrt(ranks$var)
  )
}
lung <- transform(dataset("lung"), status = status - 1)
gbsg <- transform(dataset("gbsg"), time = rfstime)
veteran <- dataset("veteran")
expect("lung", scored(lung, Surv(time, status) ~ age + sex, c(180, 365)))
expect("gbsg", scored(gbsg, Surv(time, status) ~ nodes + grade + hormon, c(730, 1825)))
expect("veteran", scored(veteran, Surv(time, status) ~ karno + celltype, c(52, 100), survreg))
expect("stratified concordance", concordance(coxph(Surv(time, status) ~ karno + strata(celltype), veteran))$concordance)

adjusted <- function(fit, rows, vary, values, times) {
  sapply(values, function(value) {
    rows[[vary]] <- value
    colMeans(1 - predictRisk(fit, rows, times))
  })
}
expect("adjusted lung", adjusted(coxph(Surv(time, status) ~ age * sex, lung, x = TRUE, ties = "breslow"), lung, "sex", 1:2, c(180, 365)))
expect("adjusted strata", adjusted(
  coxph(Surv(time, status) ~ karno + strata(trt), veteran, x = TRUE, ties = "breslow"), veteran, "trt", 1:2, c(52, 100)
))

mgus <- transform(dataset("mgus2"), time = ifelse(pstat == 1, ptime, futime), status = ifelse(pstat == 1, 1, 2 * death))
expect("fine gray", local({
  training <- mgus[c(TRUE, FALSE), ]
  held <- mgus[c(FALSE, TRUE), ]
  fit <- FGR(Hist(time, status) ~ age + sex, training, cause = 2)
  scores <- Score(list(fit), Hist(time, status) ~ 1, held, times = c(60, 120), cause = 2)
  list(
    brier = tail(scores$Brier$score$Brier, 2), auc = scores$AUC$score$AUC,
    adjusted = colMeans(predictRisk(fit, transform(held, age = 60), c(60, 120)))
  )
}))
