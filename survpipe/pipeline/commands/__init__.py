"""What each command of `survpipe` does. The command line itself is `survpipe.pipeline.cli`."""
