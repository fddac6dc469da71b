# Carries out request.rds, and writes the value, the warnings and any error to reply.rds.
local({
  request <- readRDS("request.rds")
  reply_file <- file.path(getwd(), "reply.rds")
  options(device = function(...) grDevices::pdf(NULL))
  reply <- list(warnings = character())

  keep_warning <- function(condition) {
    reply$warnings <<- union(reply$warnings, conditionMessage(condition))
    invokeRestart("muffleWarning")
  }
  carry_out <- function() {
    for (package in request$packages) {
      reply$absent <<- package
      suppressPackageStartupMessages(loadNamespace(package))
    }
    reply$absent <<- NULL
    task <- source(request$script, local = new.env())$value
    do.call(task, request$arguments, quote = TRUE)
  }
  value <- tryCatch(
    withCallingHandlers(carry_out(), warning = keep_warning),
    error = function(condition) reply$error <<- conditionMessage(condition)
  )
  saveRDS(c(reply, list(value = value)), reply_file, compress = FALSE)
})
