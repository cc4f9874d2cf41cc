veteran <- dataset("veteran")

stratified <- function(data, horizon) {
  table <- summary(survfit(Surv(time, status) ~ celltype + trt, data), rmean = horizon)$table
  means <- matrix(table[, "rmean"], 2)
  errors <- matrix(table[, "se(rmean)"], 2)
  shares <- c(prop.table(table(data$celltype)))
  list(
    means = c(means), errors = c(errors),
    estimate = sum(shares * (means[2, ] - means[1, ])), std_error = sqrt(sum(shares^2 * colSums(errors^2)))
  )
}
expect("by cell type", stratified(veteran, 100))
