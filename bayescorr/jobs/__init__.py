"""The yearly job: from one file that names the raw data to a pack for a committee."""
