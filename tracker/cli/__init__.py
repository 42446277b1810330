"""The command line of the tracker, and the options that all commands share."""
