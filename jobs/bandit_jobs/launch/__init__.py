"""Starting a job, for the command and `bandit_jobs.run`: checks, lock, engine and log."""
