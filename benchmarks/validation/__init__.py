"""The papers reproduced, and the intervals checked. See ``docs/validation.md``."""
