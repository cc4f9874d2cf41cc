lung <- dataset("lung")
veteran <- dataset("veteran")

spread <- function(x) c(mean(x, na.rm = TRUE), sd(x, na.rm = TRUE), quantile(x, na.rm = TRUE, names = FALSE))
smd <- function(a, b) (mean(a, na.rm = TRUE) - mean(b, na.rm = TRUE)) / sqrt((var(a, na.rm = TRUE) + var(b, na.rm = TRUE)) / 2)
multinomial <- function(p) (diag(p) - p %o% p)[-1, -1]
distance <- function(p, q) sqrt(mahalanobis(p[-1], q[-1], (multinomial(p) + multinomial(q)) / 2))

for (name in c("age", "meal.cal", "wt.loss")) {
  values_of <- split(lung[[name]], lung$sex)
  expect(name, list(groups = unname(lapply(values_of, spread)), overall = spread(lung[[name]]), smd = smd(values_of[[2]], values_of[[1]])))
}
ecog <- table(lung$sex, lung$ph.ecog)
shares <- prop.table(ecog, 1)
expect("ph.ecog", list(count = c(t(ecog)), share = c(t(shares)), smd = distance(shares[2, ], shares[1, ])))
expect("weighted", with(cov.wt(veteran["age"], veteran$karno, method = "ML"), unname(c(center, sqrt(cov * n.obs / (n.obs - 1))))))
