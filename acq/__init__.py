"""The application: runner, journal, archive and command line."""
