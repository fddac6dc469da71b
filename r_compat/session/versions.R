# For R and each package, its version or else the reason why it does not load.
function(packages) {
  probe <- function(package) {
    tryCatch(
      list(version = unname(getNamespaceVersion(loadNamespace(package)))),
      error = function(condition) list(problem = conditionMessage(condition))
    )
  }
  sapply(packages, probe, simplify = FALSE)
}
