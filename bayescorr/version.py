"""The release, which the build and every saved fit record."""

VERSION = "0.7.0"
