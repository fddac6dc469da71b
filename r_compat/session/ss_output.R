function(arguments) do.call(r4ss::SS_output, arguments)
