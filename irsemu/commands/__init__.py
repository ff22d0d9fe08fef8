"""The subcommands: options in, tables out. The work is done by the modules that they call."""
