"""What each command does. `service.cli` imports these late, so that `--help` is quick."""
