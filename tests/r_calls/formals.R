# Prints formals.json: each exported function's arguments in order, with their defaults.
# A default is "?" if there is none, or if it depends on the call or the session.
library(JABBA)
literal <- function(x) {
  if (is.null(x)) return("null")
  if (is.list(x)) {
    return(paste0("{", paste0('"', names(x), '": ', sapply(x, literal), collapse = ", "), "}"))
  }
  items <- if (is.character(x)) paste0('"', x, '"') else tolower(as.character(x))
  items[is.na(x)] <- "NaN"
  if (length(x) == 1) items else paste0("[", paste(items, collapse = ", "), "]")
}
default <- function(text) {
  if (text == "" || grepl("getwd|expression", text)) return('"?"')
  tryCatch(literal(eval(str2lang(text), baseenv())), error = function(e) '"?"')
}
entries <- sapply(sort(getNamespaceExports("JABBA"), method = "radix"), function(name) {
  texts <- sapply(formals(getExportedValue("JABBA", name)), deparse1)
  arguments <- paste0('"', names(texts), '": ', sapply(texts, default), collapse = ", ")
  paste0('"', name, '": {', arguments, "}")
})
cat("{\n", paste(entries, collapse = ",\n"), "\n}\n", sep = "")
