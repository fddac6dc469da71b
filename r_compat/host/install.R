# Installs the package whose source is in PYJABBA_SOURCE, and prints the library last.
library <- Sys.getenv("PYJABBA_LIBRARY")
if (!nzchar(library)) {
  # As install.packages() chooses, but without asking before it makes a personal library.
  personal <- strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep, fixed = TRUE)[[1]][1]
  library <- if (file.access(.libPaths()[1], 2) == 0) .libPaths()[1] else path.expand(personal)
}
dir.create(library, showWarnings = FALSE, recursive = TRUE)
if (file.access(library, 2) != 0) stop("the folder ", library, " cannot be written to", call. = FALSE)
arguments <- c("CMD", "INSTALL", "-l", shQuote(library), shQuote(Sys.getenv("PYJABBA_SOURCE")))
if (system2(file.path(R.home("bin"), "R"), arguments) != 0) quit(status = 1)
cat("\n", library, "\n", sep = "")
