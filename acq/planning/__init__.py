"""From station and campaign files to a plan that is cleared to run."""
