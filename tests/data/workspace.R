# Writes the two workspaces beside this file: Rscript workspace.R
local({
  trial <- data.frame(
    id = 1:3,
    code = as.character(1:3 * 10),
    note = c("a b", "\u00e9?\\", NA),
    entered = as.POSIXct(c("2024-03-01 00:00", "2024-07-01 00:30", NA), tz = "Europe/Berlin"),
    zoneless = .POSIXct(86400),
    stay = as.difftime(c(1.5, NA, 3), units = "weeks")
  )
  step <- compiler::cmpfun(function(x, ...) if (x > 1) sum(x, ...) else x + 1)
  environment(step) <- new.env(parent = asNamespace("stats"))
  delayedAssign("later", 1 + 1, assign.env = environment(step), eval.env = baseenv())
  others <- list(as.raw(1:3), 1i, sum, 1:1e9, y ~ x)
  environment(others[[5]]) <- globalenv()
  save(step, others, trial, file = "workspace.RData")
  save(step, others, trial, file = "workspace_ascii.RData", ascii = TRUE, compress = "gzip")
})
