"""`python -m attitude_daemon` is the `attitude` command."""

from attitude_daemon.cli import main

main()
