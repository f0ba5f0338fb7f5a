# Records did's and fixest's results for test_other_packages.py, which explains how to run it.
library(did)
library(fixest)
d <- read.csv(commandArgs(TRUE)[1])
cs <- function(...) att_gt("y", "year", "id", "g", data = d, base_period = "universal", bstrap = FALSE, ...)
a <- cs()
not_yet <- cs(control_group = "notyettreated")
calls <- c(
  'aggte(a, type = "dynamic")',
  'aggte(a, type = "simple")',
  'aggte(not_yet, type = "dynamic")',
  'aggte(not_yet, type = "simple")',
  "feols(y ~ i(rel, ref = -1) | id + year, d, cluster = ~id)",
  "feols(y ~ i(rel, ref = -1) + x | id + year, d, weights = ~w, cluster = ~state)"
)
rows <- lapply(calls, function(call) {
  r <- eval(parse(text = call))
  numbers <- if (inherits(r, "fixest")) coeftable(r)[, 1:2] else
    if (r$type == "simple") cbind(r$overall.att, r$overall.se) else cbind(r$att.egt, r$se.egt)
  na.omit(data.frame(call, estimate = signif(numbers[, 1], 8), std_error = signif(numbers[, 2], 8)))
})
write.csv(do.call(rbind, rows), stdout(), row.names = FALSE)
