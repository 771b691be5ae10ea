"""The command line: a module for each command, which imports heavy libraries only when it runs."""
