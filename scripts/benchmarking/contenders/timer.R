# R as a contender. It speaks as timer.py does. Usage: timer.R TOPIC.WORK DATA_FOLDER
# TOPIC/with_r.R defines the list `works`, and may read `frame`, `covariates`, `model` and `work`.
arguments <- commandArgs(trailingOnly = TRUE)
read_column <- function(name) {
  path <- file.path(arguments[2], name)
  readBin(path, "double", file.size(path) / 8)
}
frame <- as.data.frame(sapply(readLines(file.path(arguments[2], "columns")), read_column, simplify = FALSE))
covariates <- grep("^x", names(frame), value = TRUE)
model <- reformulate(c("1", covariates), if (is.null(frame$entry)) "Surv(time, status)" else "Surv(entry, time, status)")

asked <- strsplit(arguments[1], ".", fixed = TRUE)[[1]]
work <- asked[2]
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), asked[1], "with_r.R"))

memory_mb <- function(field) {
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
}
requests <- file("stdin", "r")
cat("{}\n")
flush(stdout())
while (length(readLines(requests, 1))) {
  invisible(gc())
  writeLines("5", "/proc/self/clear_refs")
  before <- memory_mb("^VmRSS")
  started <- Sys.time()
  suppressPackageStartupMessages(library(survival))
  read_answer <- works[[work]]()
  reply <- list(seconds = as.numeric(Sys.time() - started, units = "secs"), peak_mb = memory_mb("^VmHWM") - before)
  reply$answer <- lapply(read_answer(), I)
  rm(read_answer)
  cat(jsonlite::toJSON(reply, digits = NA, auto_unbox = TRUE), "\n", sep = "")
  flush(stdout())
}
