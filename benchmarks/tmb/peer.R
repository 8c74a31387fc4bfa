# Rscript peer.R compile
# Rscript peer.R MODEL FORM STARTS FILE: fits each row of counts, and prints the processor time, then each maximum.
suppressMessages(library(TMB))
words <- commandArgs(trailingOnly = TRUE)
if (words[1] == "compile") {
  quit(status = compile("peer.cpp", flags = "-O2", framework = "TMBad"))
}
dyn.load(dynlib("peer"))

fit <- function(counts, is_laplace, starts) {
  y <- log(counts)
  noise <- sd(diff(y)) / 2
  # What a user would guess from the counts, then more of each kind of noise in turn.
  guesses <- list(c(0.5, noise, noise), c(0.2, noise / 3, 1.5 * noise), c(1, 1.5 * noise, noise / 3))
  begun <- lapply(guesses[seq_len(starts)], function(g) c(log(g[1]), median(y), y[1], log(g[2:3])))
  objective <- MakeADFun(
    list(log_counts = y, is_ricker = as.integer(words[1] == "ricker")),
    list(logs = begun[[1]], states = if (is_laplace) y else numeric(0)),
    random = if (is_laplace) "states", DLL = "peer", silent = TRUE
  )
  lower <- c(-Inf, -Inf, -Inf, log(0.001), log(0.001))
  climb <- function(start) {
    tryCatch(-nlminb(start, objective$fn, objective$gr, lower = lower)$objective, error = function(e) -Inf)
  }
  max(suppressWarnings(sapply(begun, climb)))
}

series <- as.matrix(read.csv(words[4], header = FALSE))
fit_row <- function(i) fit(series[i, ], words[2] == "laplace", as.integer(words[3]))
invisible(c(fit_row(1), fit_row(1)))  # R compiles a function at its second call
time <- system.time(maxima <- sapply(seq_len(nrow(series)), fit_row))
cat(time[["user.self"]] + time[["sys.self"]], sprintf("%.6f", maxima), "\n")
