"""The command line. A command imports what it needs, so that --help is quick."""
