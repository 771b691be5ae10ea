"""The page from which a technician checks, starts, queues and steers the runs of one folder."""
