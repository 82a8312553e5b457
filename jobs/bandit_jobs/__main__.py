from bandit_jobs.cli import main

main()
