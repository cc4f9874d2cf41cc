enrolled <- frame[is.finite(frame$time), ]
trials <- lapply(split(seq_len(nrow(enrolled)), as.integer(enrolled$replicate)), function(rows) list2DF(lapply(enrolled, `[`, rows)))

each_trial <- function() {
  p <- vapply(trials, function(rows) survdiff(Surv(time, status) ~ group, rows)$pvalue, 0, USE.NAMES = FALSE)
  function() list(p_value = p)
}
works <- list(by_time = each_trial, by_events = each_trial)
