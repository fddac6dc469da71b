# The Python that does the work. It is a child process, since rjags and pyjags cannot share one.
#
# The two sides talk through files in a private folder, and so hold no connection that
# closeAllConnections() could cut:
#   request.rds, reply.rds   one call, and its answer
#   console                  what Python prints
#   stop                     tells Python to end
#   ended                    written by the shell once Python has ended, in whatever way
child <- new.env()

.onLoad <- function(libname, pkgname) {
  reg.finalizer(child, function(child) stop_child(), onexit = TRUE)
}

.onUnload <- function(libpath) stop_child()

child_file <- function(name) file.path(child$folder, name)

# A forked R, as in mclapply, starts a child of its own.
owns_child <- function() identical(child$owner, Sys.getpid())

child_is_running <- function() {
  owns_child() && dir.exists(child$folder) && !file.exists(child_file("ended"))
}

start_child <- function() {
  stop_child()
  python <- find_python()
  child$folder <- tempfile("pyjabba-", tempdir(check = TRUE))
  dir.create(child$folder, mode = "0700")
  child$owner <- Sys.getpid()
  child$shown <- 0
  command <- paste(
    shQuote(python$program), "-P -u -X utf8 -m pyjabba.r_service",
    shQuote(child$folder), Sys.getpid(), ">", shQuote(child_file("console")), "2>&1"
  )
  note_end <- paste("echo ended >", shQuote(child_file("ended")))
  if (.Platform$OS.type == "windows") {
    system(sprintf('cmd /s /c "%s & %s"', command, note_end), wait = FALSE)
  } else {
    # R puts the system's libraries first, and Python must find its own JAGS and C++ library.
    libraries <- paste0("LD_LIBRARY_PATH=", shQuote(python$libraries))
    # In the C locale, system() refuses a command with accents, but not a variable that holds one.
    Sys.setenv(PYJABBA_START = sprintf("%s %s; %s", libraries, command, note_end))
    on.exit(Sys.unsetenv("PYJABBA_START"))
    system('(eval "$PYJABBA_START") < /dev/null > /dev/null 2>&1', wait = FALSE)
  }
}

stop_child <- function() {
  if (child_is_running()) {
    file.create(child_file("stop"))
    deadline <- Sys.time() + 3
    while (child_is_running() && Sys.time() < deadline) Sys.sleep(0.01)
  }
  if (owns_child()) unlink(child$folder, recursive = TRUE)
  child$owner <- NULL
}

# `pyjabba install-r` records its Python, and that Python's library path, on two lines.
find_python <- function() {
  record <- system.file("python", package = "pyjabba")
  recorded <- if (nzchar(record)) readLines(record) else c("", "")
  chosen <- Sys.getenv("PYJABBA_PYTHON")
  program <- path.expand(if (nzchar(chosen)) chosen else recorded[1])
  if (!file.exists(program) || dir.exists(program)) {
    stop(failure("python", paste0(
      "There is no Python at '", program, "'. Run `pyjabba install-r` in a terminal, or set ",
      "PYJABBA_PYTHON to the path of a Python that has pyjabba."
    )))
  }
  list(program = program, libraries = recorded[2])
}

# Send a request and wait for the reply. Leaving early, as on an interrupt, ends the child.
exchange <- function(request) {
  force(request) # its arguments may make calls of their own
  if (!child_is_running()) start_child()
  on.exit(stop_child())
  saveRDS(request, child_file("writing.rds"), compress = FALSE)
  file.rename(child_file("writing.rds"), child_file("request.rds"))
  while (!file.exists(child_file("reply.rds"))) {
    if (!child_is_running()) stop(sudden_end())
    Sys.sleep(0.01)
    show_console()
  }
  reply <- readRDS(child_file("reply.rds"))
  unlink(child_file("reply.rds"))
  on.exit()
  show_console()
  reply
}

console_bytes <- function() {
  size <- file.size(child_file("console"))
  if (is.na(size)) raw() else readBin(child_file("console"), "raw", size)
}

as_text <- function(bytes) iconv(list(bytes), "UTF-8", "UTF-8", sub = "?")

# Repeat the whole lines that Python has printed since the last look.
show_console <- function() {
  if (!isTRUE(file.size(child_file("console")) > child$shown)) return()
  bytes <- console_bytes()
  end <- max(0, which(bytes == charToRaw("\n")))
  if (end > child$shown) {
    text <- as_text(bytes[(child$shown + 1):end])
    child$shown <- end
    message(text, appendLF = FALSE)
  }
}

sudden_end <- function() {
  lines <- c("It gave no reason.", strsplit(as_text(console_bytes()), "\r?\n")[[1]])
  failure("python", paste0(
    "Python ended unexpectedly: ", lines[length(lines)], "\nThe next call starts it again. ",
    "If pyjabba was moved or upgraded, run `pyjabba install-r` again."
  ))
}
