"""The entry point for spark-submit. It takes the arguments of `bandit-replay`."""

from bandit_jobs.cli import main

if __name__ == "__main__":
    main()
