"""The chapters of a report. Each is a function of the subject; None if it has nothing to say."""
