# The R calls in the manual's first table of equivalents, read from the page itself.
suppressPackageStartupMessages({
  library(flexsurv)
  library(cmprsk)
})
for (name in c("lung", "gbsg", "kidney", "cgd")) assign(name, dataset(name))
mgus2 <- transform(dataset("mgus2"), etime = ifelse(pstat == 1, ptime, futime), event = ifelse(pstat == 1, 1, 2 * death))

main_numbers <- function(found) {
  unname(switch(class(found)[1],
    survfit = found$lower,
    survdiff = found$chisq,
    coxph = c(coef(found), sqrt(diag(vcov(found)))),
    crr = c(found$coef, sqrt(diag(found$var))),
    cuminc = found$Tests[, "stat"],
    as.numeric(logLik(found))
  ))
}

page <- readLines("docs/from-r-and-lifelines.md")
lines <- page[grep("^### Curves", page):grep("^### Further", page)]
for (text in sub("^[|] `([^`]*)`.*", "\\1", grep("^[|] `", lines, value = TRUE))) {
  eval(bquote(expect(.(chartr('"', "'", text)), main_numbers(.(str2lang(text))))))
}
