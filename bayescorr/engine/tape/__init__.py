"""Runs PyTensor graphs on the precompiled interpreter, so that a new model compiles nothing."""
