"""The release, which the build and every saved fit record."""

VERSION = "0.8.0"
