"""What every fitted model can do, also when it is read back from disk."""
