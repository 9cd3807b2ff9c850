"""One module per subcommand, each with a `command` function.

A command imports the other layers inside that function, so that `--help` stays quick.
"""
