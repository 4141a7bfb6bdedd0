"""One module per command: parse the arguments and call the library."""
