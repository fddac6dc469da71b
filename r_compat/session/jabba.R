# Runs JABBA's steps. Each of `build`, `fit` and `hindcast` is a list of arguments, or NULL to
# leave that step out; `input` and `fitted` stand in for the results of the first two.
function(build = NULL, fit = NULL, hindcast = NULL, input = NULL, fitted = NULL) {
  # R2jags shuffles the draws that JABBA keeps, but also returns them by chain. For each run,
  # note the row of the shuffled draws that holds each iteration (row) of each chain (column).
  orders <- list()
  note_order <- function(run) {
    if (is.null(run)) return()
    kept <- run$BUGSoutput
    key <- function(node) sprintf("%a %a %a", node("K"), node("r"), node("deviance"))
    by_chain <- key(function(name) kept$sims.array[, , name])
    shuffled <- key(function(name) kept$sims.list[[name]])
    orders[[length(orders) + 1]] <<- matrix(match(by_chain, shuffled), ncol = kept$n.chains)
  }
  if (!is.null(fit) || !is.null(hindcast)) {
    on_exit <- bquote(.(note_order)(returnValue()))
    suppressMessages(trace("jags", exit = on_exit, where = asNamespace("R2jags"), print = FALSE))
  }

  result <- list()
  if (!is.null(build)) {
    result$input <- input <- do.call(JABBA::build_jabba, c(build, verbose = FALSE))
  }
  if (!is.null(fit)) {
    arguments <- c(list(input), fit, verbose = FALSE)
    result$seconds <- system.time(fitted <- do.call(JABBA::fit_jabba, arguments))[["elapsed"]]
    result$fit <- fitted
  }
  if (!is.null(hindcast)) {
    result$hindcast <- do.call(JABBA::hindcast_jabba, c(list(input, fitted), hindcast))
  }
  packages <- c(R = "base", JABBA = "JABBA", R2jags = "R2jags", rjags = "rjags")
  versions <- sapply(packages, function(package) format(utils::packageVersion(package)))
  c(result, list(orders = orders, versions = versions))
}
